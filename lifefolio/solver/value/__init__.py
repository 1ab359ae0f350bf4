"""The value-function solver: savings and stocks by comparing values, with no derivatives."""
