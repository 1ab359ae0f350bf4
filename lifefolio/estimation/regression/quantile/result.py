"""Coefficients by quantile, and the quantiles that they predict."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.arguments import flag
from lifefolio.estimation.base.regression_result import RegressionEstimate
from lifefolio.estimation.base.sample import Design
from lifefolio.estimation.regression.quantile.shares import to_share


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuantileEstimate(RegressionEstimate[pd.DataFrame]):
    """`params` has a row for each term and a column for each quantile."""

    transform: str | None
    """With "logit", the coefficients are those of the outcome's logit."""
    _design: Design

    def facts(self) -> dict[str, str]:
        return super().facts() | ({"Transform": self.transform} if self.transform else {})

    def predict(self, data: pd.DataFrame | None = None, *, rearrange: bool = True) -> pd.DataFrame:
        """Return each row's quantiles of the outcome, in the sample or in other rows.

        Fitted quantiles can cross. `rearrange` sorts each row's, which can only bring them nearer
        to the true ones (Chernozhukov, Fernández-Val and Galichon 2010).
        """
        fitted = self._design.at(data) @ self.params.to_numpy()
        if flag("rearrange", rearrange):
            fitted[:, np.argsort(self.params.columns)] = np.sort(fitted, axis=1)
        fitted = to_share(fitted) if self.transform else fitted
        return pd.DataFrame(fitted, self._sample.index_of(data), self.params.columns)

    @property
    def crossings(self) -> int:
        """The number of the sample's rows in which the fitted quantiles are out of order."""
        fitted = self._design.values @ self.params.sort_index(axis=1).to_numpy()
        return int(np.sum((np.diff(fitted) < -1e-9 * np.abs(fitted).max()).any(axis=1)))


def checked_quantiles(quantiles: ArrayLike, name: str = "quantiles") -> Floats:
    """Return a user's quantiles."""
    taus = finite_numbers(name, quantiles).round(12)
    for tau in taus[(taus <= 0) | (taus >= 1)]:
        raise InputError(f"{name} holds {tau:g}, but each must lie strictly between 0 and 1.")
    if len(set(taus.tolist())) < max(len(taus), 1):
        raise InputError(f"{name} is {quantiles!r:.60}, but must have values, and none twice.")
    return taus


def by_quantile(coefficients: Floats, design: Design, quantiles: Floats) -> pd.DataFrame:
    """Label coefficients that have a column for each quantile."""
    return pd.DataFrame(coefficients, list(design.terms), pd.Index(quantiles, name="quantile"))
