"""Czellar, Garcia and Le Grand (2022): three hidden types of household, and stochastic volatility.

Equation numbers are the paper's. `economy` holds the parameters, and `simulator` draws data.

`estimator` fits an economy by matching the score of an auxiliary model, in three blocks that share
`matching`. Income and returns are in `exogenous`. For consumption, `mixture` is the auxiliary model
and `growth` the economy's side. `result` holds the estimate and its diagnostics.

The rest asks questions of an economy: the hidden variance (`volatility`, `volatility_fit`), the
Euler conditions and the cost of participation (`conditions`), who takes part (`types`), next
period's outcomes (`prediction`), and the price of stockholders' income risk (`pricing`).
"""
