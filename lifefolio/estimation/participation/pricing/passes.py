"""The price of a factor's risk: Czellar, Garcia and Le Grand (2022), eqs. 5.1 and 5.2."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base.arguments import bootstrap_count, one_of
from lifefolio.estimation.base.bootstrap import percentile_ends
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.moments.covariance import covariance_of_mean, usual_lags
from lifefolio.estimation.participation.pricing.series import by_period, refuse, shared_periods

TERMS = ("intercept", "risk_price")
_STATISTICS = (*TERMS, "r_squared", "error_ratio")
_RESAMPLED = ("periods", "portfolios")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TwoPassEstimate(Estimate["pd.Series[float]"]):
    """`params` are `intercept` and `risk_price`, as decimal returns over one period."""

    r_squared: float
    error_ratio: float
    """The root mean square of the pricing errors over that of the mean excess returns."""
    portfolios: pd.DataFrame
    """Each portfolio's `loading`, `mean_excess_return` and `pricing_error`."""
    replicates: pd.DataFrame | None

    def intervals(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return percentile intervals of the two parameters and the two measures of fit."""
        if self.replicates is None:
            raise InputError("intervals needs a bootstrap. Give bootstrap=1000, or use conf_int.")
        lower, upper = percentile_ends(self.replicates, level)
        estimate = [*self.params, self.r_squared, self.error_ratio]
        ends = {"estimate": estimate, "lower": lower, "upper": upper}
        return pd.DataFrame(ends, pd.Index(_STATISTICS, name="term"))

    def facts(self) -> dict[str, str]:
        """Add the fit across portfolios."""
        return super().facts() | {
            "Portfolios": str(len(self.portfolios)),
            "R squared": f"{self.r_squared:.3f}",
            "RMSE / RMSR": f"{self.error_ratio:.3f}",
        }


class _Sample(NamedTuple):
    """By period: the factor, and excess returns over the horizon and over one period."""

    factor: Floats
    long: Floats
    short: Floats

    def loadings(self) -> Floats:
        centred = self.factor - self.factor.mean()
        return np.asarray(centred @ self.long / (centred @ centred))


@single_blas
def two_pass(
    returns: pd.DataFrame,
    factor: "pd.Series[float]",
    bond_return: "pd.Series[float]",
    horizon: int = 1,
    *,
    bootstrap: int | None = None,
    bootstrap_kind: str = "periods",
    lags: int | None = None,
    seed: int | None = None,
) -> TwoPassEstimate:
    """Regress excess returns over `horizon` on the factor, then mean excess returns on the slopes.

    Returns are net decimals, as `read_french` gives them. The factor at t covers the `horizon`
    periods that end with t. Resampling "periods" repeats both passes on blocks of `lags + 1`;
    resampling "portfolios" takes the loadings and the means as known.
    """
    horizon = whole_number("horizon", horizon, 1)
    one_of("bootstrap_kind", bootstrap_kind, _RESAMPLED)
    sample, notes = _sample(returns, factor, bond_return, horizon)
    count = len(sample.factor)
    lags = horizon - 1 + usual_lags(count) if lags is None else whole_number("lags", lags, 0)
    if 2 * (lags + 1) > count:
        raise InputError(f"lags is {lags}, but {count} periods allow at most {count // 2 - 1}.")
    loadings, means = sample.loadings(), sample.short.mean(axis=0)
    if np.ptp(loadings) <= 1e-10 * np.abs(loadings).max():
        raise InputError("every portfolio has the same loading. Give portfolios that differ.")
    intercept, price, r_squared, error_ratio = _second_pass(loadings, means)
    errors = means - intercept - price * loadings
    replicates = None
    if bootstrap is None:
        cov = covariance_of_mean(_influence(sample, price, errors), lags)
        notes.append(f"Standard errors cover both passes, by Newey and West with {lags} lags.")
    else:
        generator = stream(checked_seed(seed), Purpose.BOOTSTRAP)
        draws = [
            _redraw_periods(sample, lags + 1, generator)
            if bootstrap_kind == "periods"
            else _redraw_portfolios(loadings, means, generator)
            for _ in range(bootstrap_count(bootstrap))
        ]
        replicates = pd.DataFrame(draws, columns=_STATISTICS)
        cov = np.cov(replicates[list(TERMS)], rowvar=False)
        how = f"blocks of {lags + 1} periods" if bootstrap_kind == "periods" else "portfolios"
        notes.append(f"Standard errors are from {len(draws):,} bootstrap samples of {how}.")
    by_portfolio = {"loading": loadings, "mean_excess_return": means, "pricing_error": errors}
    return TwoPassEstimate(
        method=f"Two-pass regression at a horizon of {horizon}",
        params=pd.Series([intercept, price], TERMS),
        cov=pd.DataFrame(cov, TERMS, TERMS),
        nobs=count,
        converged=True,
        notes=tuple(notes),
        r_squared=r_squared,
        error_ratio=error_ratio,
        portfolios=pd.DataFrame(by_portfolio, returns.columns.rename("portfolio")),
        replicates=replicates,
    )


def _sample(
    returns: object, factor: object, bond_return: object, horizon: int
) -> tuple[_Sample, list[str]]:
    risky = _net("returns", by_period("returns", returns, pd.DataFrame))
    bond = _net("bond_return", by_period("bond_return", bond_return))
    if risky.shape[1] < 3:
        raise InputError(f"returns has {risky.shape[1]} columns, but needs 3 portfolios or more.")
    tables = {
        "factor": by_period("factor", factor),
        "returns": _compounded(risky, horizon),
        "bond_return": _compounded(bond, horizon),
    }
    periods, gaps = shared_periods(tables, least=2 * horizon + 10)
    values, long_risky, long_bond = (table.loc[periods].to_numpy() for table in tables.values())
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(f"factor is {values[0, 0]:g} in every period, but must vary.")
    short = risky.loc[periods].to_numpy() - bond.loc[periods].to_numpy()
    notes = [f"The horizons end in {periods[0]} to {periods[-1]}.", gaps]
    return _Sample(values[:, 0], long_risky - long_bond, short), list(filter(None, notes))


def _net(name: str, returns: pd.DataFrame) -> pd.DataFrame:
    need = "be a net decimal return, such as 0.02. Divide a percent by 100"
    refuse(name, returns, returns <= -1, need)
    typical = float(returns.abs().median().max())
    if typical > (0.5 if name == "returns" else 0.15):
        raise InputError(
            f"{name} is typically {typical:.3g}, but must {need}, and take 1 from a gross return."
        )
    return returns


def _compounded(returns: pd.DataFrame, horizon: int) -> pd.DataFrame:
    gross = 1 + returns
    for lag in range(1, horizon):
        gross *= 1 + returns.shift(lag)
    return gross


def _second_pass(loadings: Floats, means: Floats) -> tuple[float, float, float, float]:
    centred = loadings - loadings.mean()
    price = float(centred @ means / (centred @ centred))
    intercept = float(means.mean() - price * loadings.mean())
    unexplained = float(np.mean((means - intercept - price * loadings) ** 2))
    ratio = float(np.sqrt(unexplained / np.mean(means**2)))
    return intercept, price, 1 - unexplained / float(means.var()), ratio


def _influence(sample: _Sample, price: float, errors: Floats) -> Floats:
    """Return each period's effect on the parameters, through the means and the loadings.

    The term in the pricing errors keeps this right where the factor does not price the portfolios.
    """
    loadings, centred = sample.loadings(), sample.factor - sample.factor.mean()
    residuals = sample.long - sample.long.mean(axis=0) - np.outer(centred, loadings)
    on_loadings = residuals * (centred / centred.var())[:, None]
    design = np.column_stack([np.ones_like(loadings), loadings])
    scores = (sample.short - sample.short.mean(axis=0) - price * on_loadings) @ design
    scores[:, 1] += on_loadings @ errors
    return np.asarray(scores @ np.linalg.inv(design.T @ design), dtype=float)


def _redraw_periods(
    sample: _Sample, block: int, generator: np.random.Generator
) -> tuple[float, ...]:
    """Draw circular blocks. A draw in which the factor is constant has no loadings: draw again."""
    count = len(sample.factor)
    while True:
        starts = generator.integers(count, size=-(-count // block))
        rows = (starts[:, None] + np.arange(block)).ravel()[:count] % count
        drawn = _Sample(*(values[rows] for values in sample))
        if np.ptp(drawn.factor) > 0:
            return _second_pass(drawn.loadings(), drawn.short.mean(axis=0))


def _redraw_portfolios(
    loadings: Floats, means: Floats, generator: np.random.Generator
) -> tuple[float, ...]:
    """Draw portfolios. A draw of one portfolio alone has no slope: draw again."""
    while True:
        drawn = generator.integers(len(means), size=len(means))
        if np.ptp(loadings[drawn]) > 0:
            return _second_pass(loadings[drawn], means[drawn])
