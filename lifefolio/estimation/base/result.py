"""The one kind of result that every estimator returns."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike, write_text
from lifefolio.estimation.base import display
from lifefolio.estimation.base.checks import checked_level

if TYPE_CHECKING:
    from lifefolio.estimation.base.sample import Sample

Params = TypeVar("Params", "pd.Series[float]", pd.DataFrame)
_MOST_ROWS = 30  # of a repr


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Generic[Params]):
    """Estimated parameters and their covariance.

    `params` is a Series by term, or a DataFrame of terms by quantile. In the second case `cov`,
    `conf_int` and `table` run over (quantile, term) pairs, one quantile after another.
    Subclasses add fields, and lines of the summary through `facts`.
    """

    method: str
    params: Params
    cov: pd.DataFrame
    nobs: int
    converged: bool
    loglik: float | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        labels = flattened(self.params).index
        if not (self.cov.index.equals(labels) and self.cov.columns.equals(labels)):
            raise InputError(f"cov must have the rows and columns {list(labels)!r:.200}.")
        for name in list(vars(self)):  # reading a table copies it, which cuts it from the caller's
            object.__setattr__(self, name, getattr(self, name))

    if not TYPE_CHECKING:  # a type checker would take this to mean that any attribute exists

        def __getattribute__(self, name):
            # pandas has no read-only tables, so each reader gets a copy.
            value = object.__getattribute__(self, name)
            return value.copy() if isinstance(value, pd.Series | pd.DataFrame) else value

    @property
    def std_errors(self) -> Params:
        """The standard errors, in the shape of `params`."""
        params, errors = self.params, np.sqrt(np.diag(self.cov))
        if isinstance(params, pd.DataFrame):
            return pd.DataFrame(
                errors.reshape(params.shape, order="F"), params.index, params.columns
            )
        return pd.Series(errors, params.index, name="std_error")

    def conf_int(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the `lower` and `upper` ends of normal confidence intervals."""
        checked_level(level)
        params = flattened(self.params)
        reach = -NormalDist().inv_cdf((1 - level) / 2) * np.sqrt(np.diag(self.cov))
        return pd.DataFrame({"lower": params - reach, "upper": params + reach})

    def table(self) -> pd.DataFrame:
        """Return each parameter's `estimate`, `std_error` and 95% interval."""
        table = self.conf_int()
        table.insert(0, "estimate", flattened(self.params))
        table.insert(1, "std_error", np.sqrt(np.diag(self.cov)))
        return table

    def facts(self) -> dict[str, str]:
        """Return the labelled lines that head the summary."""
        facts = {"Observations": f"{self.nobs:,}", "Converged": "yes" if self.converged else "NO"}
        if self.loglik is not None:
            facts["Log likelihood"] = f"{self.loglik:.3f}"
        return facts

    def summary(self) -> str:
        """Return the estimates, their 95% intervals and the notes, as plain text."""
        return display.as_text(self.method, self.facts(), self._shown(), self.notes)

    def to_csv(self, path: PathLike) -> None:
        """Write `table` at full precision, with a column that says whether the fit converged."""
        write_text(path, display.as_csv(self.table().assign(converged=self.converged)))

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return a LaTeX tabular that needs no package, and write it if `path` is given."""
        text = display.as_latex(self.facts(), self.table())
        if path is not None:
            write_text(path, text)
        return text

    def __repr__(self) -> str:
        table, notes = self._shown(), self.notes
        if len(table) > _MOST_ROWS:
            notes += (f"These are {_MOST_ROWS} of {len(table):,} rows. summary() has them all.",)
        return display.as_text(self.method, self.facts(), table.head(_MOST_ROWS), notes)

    def _repr_html_(self) -> str:
        table = self._shown().rename(columns={"lower": "95% lower", "upper": "95% upper"})
        return display.as_html(self.method, self.facts(), table, self.notes)

    def _shown(self) -> pd.DataFrame:
        """Return the rows of a summary, in the form of `table`."""
        return self.table()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionEstimate(Estimate[Params]):
    """An estimate on the rows of a table."""

    errors: str
    """How the standard errors were found."""
    _sample: "Sample"

    def facts(self) -> dict[str, str]:
        weighted = "yes" if self._sample.is_weighted else "no"
        return super().facts() | {"Weighted": weighted, "Standard errors": self.errors}


def flattened(params: Params) -> "pd.Series[Any]":
    """Return parameters in the order of their covariance."""
    if isinstance(params, pd.DataFrame):
        names = [params.columns.name or "quantile", "term"]
        pairs = pd.MultiIndex.from_product([params.columns, params.index], names=names)
        return pd.Series(params.to_numpy().ravel(order="F"), pairs)
    return params.rename_axis("term")


def labelled(params: Params, cov: Floats) -> dict[str, Any]:
    """Return the arguments `params` and `cov` of an estimate."""
    labels = flattened(params).index
    return {"params": params, "cov": pd.DataFrame(cov, labels, labels)}
