"""The one kind of result that every estimator returns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike, write_text
from lifefolio.estimation.base import display
from lifefolio.estimation.base.design import critical_values, rubin

if TYPE_CHECKING:
    from lifefolio.estimation.base.sample import Sample

Params = TypeVar("Params", "pd.Series[float]", pd.DataFrame)
Prediction = TypeVar("Prediction", "pd.Series[float]", pd.DataFrame)
_MOST_ROWS = 30  # of a repr
_NUMBER = re.compile(r"(?<![\w.])\d[\d,]*(?![\w.])")  # a count or a row, but no quantile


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
    roles: Mapping[str, str] = field(default_factory=dict)
    """The column behind each role, such as the weights, as lines of the summary."""
    rubin_degrees: Floats | None = None
    """With implicates, each parameter's degrees of freedom, in the order of `cov`."""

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

    def critical_values(self, level: float = 0.95) -> Floats | float:
        """Return how many standard errors each interval reaches from its estimate."""
        return critical_values(level, self.rubin_degrees)

    def conf_int(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the `lower` and `upper` ends of normal intervals, or with implicates Student's."""
        params = flattened(self.params)
        reach = self.critical_values(level) * np.sqrt(np.diag(self.cov))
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
        return facts | dict(self.roles)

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
    implicates: tuple[Self, ...] = ()
    """The fits that this one pools, if the data have implicates."""
    _sample: "Sample"

    def facts(self) -> dict[str, str]:
        facts = super().facts() | self._sample.roles() | {"Standard errors": self.errors}
        if self.implicates:
            facts["Observations"] += f" in each of {len(self.implicates)} implicates"
            facts["Standard errors"] += ", pooled by Rubin's rules"
        return facts

    def pooled(self, fits: Sequence[Self]) -> Self:
        """Return this estimate with the `fits` of all implicates pooled in it, by Rubin's rules."""
        params = self.params
        for fit in fits:
            _refuse_other_terms(self, fit)
        found = rubin([flattened(fit.params) for fit in fits], [fit.cov for fit in fits])
        params.iloc[:] = found.mean.reshape(params.shape, order="F")  # type: ignore[call-overload]
        logliks = [fit.loglik for fit in fits if fit.loglik is not None]
        parts = {
            name: part.pooled([getattr(fit, name) for fit in fits])
            for name, part in vars(self).items()
            if isinstance(part, RegressionEstimate)
        }
        changes: dict[str, Any] = labelled(params, found.cov) | parts
        return replace(
            self,
            **changes,
            nobs=round(sum(fit.nobs for fit in fits) / len(fits)),
            converged=all(fit.converged for fit in fits),
            loglik=float(np.mean(logliks)) if logliks else None,
            notes=distinct_notes(fit.notes for fit in fits),
            rubin_degrees=found.degrees,
            implicates=tuple(fits),
        )

    def _mean_prediction(
        self, predict: Callable[[Self, pd.DataFrame], Prediction], data: pd.DataFrame | None
    ) -> Prediction:
        """Average the implicates' predictions, by default for the rows that any of them used."""
        if data is None:
            samples = [fit._sample for fit in self.implicates]
            order = np.argsort(np.concatenate([sample.rows for sample in samples]))
            data = pd.concat([sample.data for sample in samples]).take(order)
        first, *others = (predict(fit, data) for fit in self.implicates)
        return (first + sum(other.to_numpy() for other in others)) / len(self.implicates)


def _refuse_other_terms(first: RegressionEstimate[Any], fit: RegressionEstimate[Any]) -> None:
    """Refuse to average coefficients that do not mean the same."""
    levels = [[each.state["levels"] for each in one._sample.designs] for one in (first, fit)]
    labels, others = flattened(first.params).index, flattened(fit.params).index
    if not labels.equals(others) or levels[0] != levels[1]:
        odd = [*labels.symmetric_difference(others), "the first level of a category"][0]
        raise InputError(
            f"the implicates cannot be pooled, since {odd} is fitted in only some of them. "
            "Merge rare levels, or leave out what only some implicates can fit.",
            where="data",
        )


def distinct_notes(groups: Iterable[Iterable[str]]) -> tuple[str, ...]:
    """Return the first implicate's notes, and those of the others that differ beyond numbers."""
    notes: list[str] = []
    for group in groups:
        seen = {_NUMBER.sub("", note) for note in notes}
        notes += [note for note in group if _NUMBER.sub("", note) not in seen]
    return tuple(notes)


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
