"""Quantile regression, and its corrections for selection and censoring."""
