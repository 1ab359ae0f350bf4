"""A fitted probit or logit: its probabilities and its average marginal effects."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.regression_result import RegressionEstimate
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Design
from lifefolio.estimation.regression.binary.likelihood import index_and_gradients
from lifefolio.estimation.regression.binary.links import LINKS

_STEP, _LEAST_STEP = 1e-5, 1e-9  # of a value, and of the sd of its column
_STEPS = re.compile("[<>%]|[=!]=|//")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BinaryEstimate(RegressionEstimate["pd.Series[float]"]):
    """Terms of the log standard deviation are named `log_sd:term`."""

    link: str
    _design: Design
    _variance: Design | None

    def facts(self) -> dict[str, str]:
        sample = self._sample
        return super().facts() | {
            "Participating": f"{np.average(sample.outcome, weights=sample.weights):.1%}"
        }

    def index(self, data: pd.DataFrame | None = None) -> "pd.Series[float]":
        """Return x'β / exp(z'λ), in the sample or in other rows."""
        return pd.Series(self._index(data)[0], self._sample.index_of(data), name="index")

    def predict(self, data: pd.DataFrame | None = None) -> "pd.Series[float]":
        """Return the probability of a 1, in the sample or in other rows."""
        chances = LINKS[self.link].cdf(self._index(data)[0])
        return pd.Series(chances, self._sample.index_of(data), name="probability")

    def marginal_effects(self) -> "RegressionEstimate[pd.Series[float]]":
        """Return each column's average effect on the probability, through all terms that use it.

        That is a derivative, or for a category or a column of 0 and 1, the change from its first
        level. The errors are by the delta method, with the rows taken as given.
        """
        designs = [design for design in (self._design, self._variance) if design]
        names = dict.fromkeys(name for each in designs for name in each.formula.term_columns)
        levels = {term: kept for each in designs for term, kept in each.state["levels"].items()}
        effects: dict[str, Floats] = {}
        notes = []
        for name in names:
            values = self._sample.data[name]
            own = (name, f"C({name})", f"C(`{name}`)")
            known = [levels[term] for term in levels if term in own or f"C({name}," in term]
            terms = [term for design in designs for term in design.terms_with(name)]
            if known or values.dtype.kind == "O" or values.isin([0, 1]).all():
                first, *others = known[0] if known else pd.Categorical(values).categories
                base = self._average(name, first)
                for level in others:
                    is_named = known or values.dtype.kind == "O"
                    label = f"{name}[T.{level}]" if is_named else name
                    effects[label] = self._average(name, level) - base
            elif steps := [term for term in terms if _STEPS.search(term)]:
                advice = "Make that term a column of its own."
                notes.append(warn(f"{name} has no derivative, since {steps[0]} steps. {advice}"))
            else:
                effects[name] = self._derivative(name)
        if not effects:
            raise InputError(" ".join(["No column has a marginal effect.", *notes]))
        table = np.array(list(effects.values()))
        params = pd.Series(table[:, 0], list(effects), name="effect")
        return RegressionEstimate(
            method=f"Average marginal effects: {self.method}",
            **labelled(params, table[:, 1:] @ self.cov.to_numpy() @ table[:, 1:].T),
            nobs=self.nobs,
            converged=self.converged,
            notes=tuple(notes),
            errors=self.errors,
            _sample=self._sample,
        )

    def _derivative(self, name: str) -> Floats:
        """Difference inside the column's range, beyond which a term may not be defined."""
        values = self._sample.data[name].to_numpy(float)
        step = np.maximum(_STEP * np.abs(values), _LEAST_STEP * values.std())
        low, high = np.clip([values - step, values + step], values.min(), values.max())
        if (low == high).any():
            raise InputError(f"{name} does not vary, so it has no marginal effect.")
        return self._average(name, high, high - low) - self._average(name, low, high - low)

    def _average(self, name: str, value: object, widths: Floats | float = 1.0) -> Floats:
        """Return the mean probability with a column changed, followed by its gradient."""
        index, gradients = self._index(self._sample.data.assign(**{name: value}))  # type: ignore[arg-type]
        link, weights = LINKS[self.link], self._sample.weights / widths / self.nobs
        return np.append(weights @ link.cdf(index), (weights * link.pdf(index)) @ gradients)

    def _index(self, data: pd.DataFrame | None) -> tuple[Floats, Floats]:
        design = self._design.at(data)
        variance = variance_columns(self._variance, data, len(design))
        return index_and_gradients(design, variance, np.asarray(self.params, float))


def variance_columns(variance: Design | None, data: pd.DataFrame | None, rows: int) -> Floats:
    """Return the terms of the log sd, less the constant that keeps a category's first level out."""
    if variance is None:
        return np.zeros((rows, 0))
    return variance.at(data)[:, [term != "Intercept" for term in variance.terms]]
