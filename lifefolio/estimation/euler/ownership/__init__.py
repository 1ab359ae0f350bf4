"""The probability of owning assets: a heteroskedastic probit by GMM on a rotating panel."""
