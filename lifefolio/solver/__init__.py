"""From a model to its solution."""
