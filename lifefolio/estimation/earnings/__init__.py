"""Log earnings as y = η + ε, a persistent and a transitory part (Gálvez 2023, appendix A).

`process` defines the canonical and the nonlinear process by their quantile functions, the second
on a `sieve`. `estimator.fit_earnings` lays the data out as a `panel`, and fits one of them:
`canonical` by a Kalman filter, or `nonlinear` by the stochastic EM of `em`. `dynamics` measures
persistence and skewness, and `markov` puts a process into a model.
"""
