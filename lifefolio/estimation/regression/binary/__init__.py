"""Probit and logit."""
