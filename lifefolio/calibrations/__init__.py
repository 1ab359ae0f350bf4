"""The model, its file, and its shocks as arrays."""
