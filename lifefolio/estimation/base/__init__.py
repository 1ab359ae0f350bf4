"""What estimators share: samples, panels, formulas, search, inference and the result."""
