"""What the estimators share, one of each, from a user's table to the result.

Reading the data:
    checks       arguments, columns, and the rows that are left out
    expressions  the checker of users' arithmetic, and an evaluator
    formulas     "y ~ x + C(group)" and its numbers, with `formula_grammar` for what it may say,
                 and `formula_signs` for the signs that are mistaken for arithmetic
    factors      the parts of a formula's terms, and the columns that each reads
    panel        the order of a household's rows, periods and lags
    design       a survey's clusters, strata, replicate weights and implicates
    roles        warnings of weights and implicates that nobody declared
    sample       a regression's arrays, weights and clusters
    returns      returns by period, and consumption growth on their calendar

Estimating:
    search       minimum distance within bounds
    optimum      whether a bounded search ended at a minimum
    covariance   score covariances, inverse roots, sensitivity and the sandwich
    bootstrap    resampling, the replicates, and their failures
    pooling      a regression's fits of several implicates
    hypotheses   the result of a test, and the J test

Reporting:
    result       `Estimate`, which every estimator returns
    display      its text, HTML, CSV and LaTeX
    monte_carlo  any estimator's bias and coverage
"""
