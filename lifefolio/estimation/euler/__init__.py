"""Euler equations weighted by the probability of owning assets, after Semenov (2004).

Only those who hold assets need obey their Euler equations, and a survey sees ownership seldom and
with error. So a probit gives each household's probability of ownership, which weights its
consumption growth in the stochastic discount factor. Equation numbers are the paper's.

    ownership_moments   the probit's scores, and moments from a household's other waves
    ownership_model     `ownership_model` and its result
    sample              consumption growth by date, and the lagged instruments
    factors             `discount_factors`: four pricing kernels under three weightings
    conditions          the Euler moments at one risk aversion, with δ concentrated out
    fitting             GMM by a global search over risk aversion, in two stages or jointly
    estimator           `euler_gmm` and its diagnostics
    result              `EulerEstimate`, and S-sets for weak identification
    simulator           `simulate_ownership`: a rotating panel whose Euler equations are exact
"""
