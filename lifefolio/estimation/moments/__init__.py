"""The generalised method of moments, for any function that gives each unit's moments.

`estimator` holds `gmm`, and reads from top to bottom. It calls on `problem` for the user's moments
with their covariance and Jacobian, and on `search` for the minimum of the criterion. `result` holds
the estimate and its tests.
"""
