"""Published figures and tables, computed again and set beside the printed ones."""
