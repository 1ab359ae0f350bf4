"""From a solution to households."""
