"""Probit and logit, and quantile regression: plain, under selection, or censored.

`probit`, `quantiles`, `selection` and `censored` each take a formula to a result. Beneath them, on
arrays, are `likelihood` (the probit's), `program` and `simplex` (a quantile's linear programme),
`density` (its sandwich's), and `copulas` and `rotation` (selection). `validation` tries selection
on a simulated model.
"""
