"""The Euler-equation solver: the share from its first-order condition, then consumption."""
