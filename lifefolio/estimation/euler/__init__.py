"""Euler equations weighted by the probability of owning assets, after Semenov (2004).

Only holders need obey their Euler equations, and a survey sees ownership seldom and with error. So
a probit (`ownership_model`, on `ownership_moments`) gives each household's probability of holding.
It weights consumption growth (`sample`) in the stochastic discount factor (`factors`), which prices
the stock and the bond (`conditions`). `fitting` minimises their GMM objective for `estimator`, and
`result` adds S-sets. `simulator` draws panels whose equations are exact.
"""
