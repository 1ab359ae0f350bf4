"""Probit and logit, and quantile regression with selection or censoring."""
