"""Moved."""

from lifefolio.estimation.base.covariance import column_means as column_means
from lifefolio.estimation.base.covariance import summation as summation
from lifefolio.estimation.base.covariance import usual_lags as usual_lags
from lifefolio.estimation.moments.problem import covariance_of_mean as covariance_of_mean
from lifefolio.estimation.moments.problem import dependence as dependence
from lifefolio.estimation.moments.problem import moment_covariance as moment_covariance
