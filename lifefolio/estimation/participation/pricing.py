"""The income of rich stockholders, and the price of its risk: section 5.2.

The top group's share of income is regressed on the capital share (Table 4). The fitted share times
consumption makes a factor, whose price comes from two passes, (5.1) and (5.2) (Table 5).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base import checks
from lifefolio.estimation.base.bootstrap import bootstrap_covariance, percentile_ends, run_bootstrap
from lifefolio.estimation.base.covariance import usual_lags
from lifefolio.estimation.base.panel import DateOrder
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.moments.problem import covariance_of_mean

_TERMS = ("intercept", "risk_price")
_STATISTICS = (*_TERMS, "r_squared", "error_ratio")
_Statistics = tuple[float, float, float, float]


def income_shares(
    panel: pd.DataFrame,
    probability: str | None = None,
    weights: str | None = None,
    tops: Sequence[float] = (0.1, 0.05),
) -> pd.DataFrame:
    """Return the shares of `income` by `period`: by default `bottom_90`, `top_10` and `top_5`.

    With `probability`, a column of probabilities of one type, the ranks and the income are
    those within that type. The household that straddles a cut is split across it.
    """
    panel = checks.checked_table(panel)
    if np.ndim(tops) != 1 or not len(tops):
        raise InputError(f"tops is {tops!r}, but must list fractions, such as (0.1, 0.05).")
    tops = [checks.fraction("each of tops", top, "0.1") for top in tops]
    income, mass = checks.number_column(panel, "income", missing=True), np.ones(len(panel))
    if weights is not None:
        mass = checks.weight_column(panel, weights)
    if probability is not None:
        probabilities = checks.number_column(panel, probability, missing=True)
        given = pd.DataFrame({probability: probabilities}, panel.index)
        _refuse(probability, given, (given < 0) | (given > 1), "lie between 0 and 1")
        mass = mass * probabilities
    left_out = checks.Exclusions(panel, "the income shares")
    left_out.add_missing(filter(None, ["period", "income", probability, weights]))
    notes = left_out.report()
    income, mass = income[left_out.kept], mass[left_out.kept]
    codes, periods = pd.factorize(checks.column(panel, "period")[left_out.kept], sort=True)
    by_period, rows = DateOrder.of(codes, within=-income).groups(), []
    for period, richest_first in zip(periods, by_period, strict=True):
        population = np.cumsum(np.append(0, mass[richest_first]))
        total = np.cumsum(np.append(0, (mass * income)[richest_first]))
        if total[-1] <= 0:
            raise InputError(
                f"the weighted income of period {period} is {total[-1]:g}, which has no shares. "
                "Drop that period."
            )
        rows.append(np.interp(np.multiply(tops, population[-1]), population, total) / total[-1])
    names = [f"top_{100 * top:g}" for top in tops]
    shares = pd.DataFrame(rows, pd.Index(periods, name="period"), names)
    shares.insert(0, f"bottom_{100 - 100 * tops[0]:g}", 1 - shares.iloc[:, 0])
    shares.attrs["notes"] = notes
    return shares


def capital_share(
    labour_share: "pd.Series[float]", base_level: float | None = None
) -> "pd.Series[float]":
    """Return one less the labour share. An index needs `base_level`, the share where it is 100."""
    labour = _by_period("labour_share", labour_share)
    need = "be a fraction. Divide a percent by 100; for an index, give base_level, such as 0.565"
    if base_level is not None:
        base_level = checks.fraction("base_level", base_level, "0.565")
        _refuse("labour_share", labour, labour < 10, "be an index near 100 if base_level is given")
        labour, need = labour * base_level / 100, "be a fraction once scaled by base_level"
    _refuse("labour_share", labour, (labour <= 0) | (labour >= 1), need)
    return (1 - labour.iloc[:, 0]).rename("capital_share")


def _checked_capital(given: object) -> pd.DataFrame:
    """Return the capital share by period, if it is a fraction."""
    capital = _by_period("capital_share", given)
    need = "be a fraction. The function capital_share converts a labour share or its index"
    _refuse("capital_share", capital, (capital <= 0) | (capital >= 1), need)
    return capital


@single_blas
def share_regressions(
    shares: pd.DataFrame, capital_share: "pd.Series[float]", lags: int | None = None
) -> pd.DataFrame:
    """Regress each column of `shares` on the capital share, and return a row for each.

    `intercept_t`, `slope_t` and `p_value` assume independent errors, as the paper's do.
    `slope_t_newey_west` allows errors that are correlated over `lags` periods.
    """
    from scipy import stats  # slow to import

    shares = _by_period("shares", shares, pd.DataFrame)
    capital = _checked_capital(capital_share)
    periods, _ = _shared_periods({"shares": shares, "capital_share": capital}, least=8)
    lags = usual_lags(len(periods)) if lags is None else whole_number("lags", lags, 0)
    level = capital.loc[periods].to_numpy()[:, 0]
    centred = level - level.mean()
    rows = {}
    for group, share in shares.loc[periods].items():
        if np.ptp(level) < 1e-12 or np.ptp(share) < 1e-12:
            raise InputError(f"capital_share and {group} must both vary over the periods.")
        fit = stats.linregress(level, share)
        errors = share.to_numpy() - fit.intercept - fit.slope * level
        variance = covariance_of_mean((centred * errors / centred.var())[:, None], lags)
        rows[group] = {
            "intercept": fit.intercept,
            "intercept_t": fit.intercept / fit.intercept_stderr,
            "slope": fit.slope,
            "slope_t": fit.slope / fit.stderr,
            "slope_t_newey_west": fit.slope / np.sqrt(variance[0, 0]),
            "r_squared": fit.rvalue**2,
            "p_value": fit.pvalue,
            "periods": len(periods),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")


def capital_share_factor(
    consumption: "pd.Series[float]",
    capital_share: "pd.Series[float]",
    intercept: float,
    slope: float,
    horizon: int = 4,
) -> "pd.Series[float]":
    """Return the gross growth over `horizon` periods of consumption times a fitted income share.

    The fitted share is `intercept + slope * capital_share`, at both ends of the horizon.
    """
    horizon = whole_number("horizon", horizon, 1)
    intercept, slope = (
        checks.finite_number("intercept", intercept),
        checks.finite_number("slope", slope),
    )
    spending, capital = _by_period("consumption", consumption), _checked_capital(capital_share)
    _refuse("consumption", spending, spending <= 0, "be a positive level")
    periods, _ = _shared_periods({"consumption": spending, "capital_share": capital}, horizon + 1)
    share = intercept + slope * capital.loc[periods]
    _refuse("the fitted income share", share, share <= 0, "be positive. Check intercept and slope")
    level = _by_period("consumption", spending.iloc[:, 0][periods] * share.iloc[:, 0]).iloc[:, 0]
    return (level / level.shift(horizon)).dropna().rename("factor")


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
        """Return the slopes of the first pass, (5.1)."""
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
    checks.one_of("bootstrap_kind", bootstrap_kind, ("periods", "portfolios"))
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
        generator, block = stream(checked_seed(seed), Purpose.BOOTSTRAP), lags + 1
        if bootstrap_kind == "periods":
            redraw, how = partial(_redraw_periods, sample, block), f"blocks of {block} periods"
        else:
            redraw, how = partial(_redraw_portfolios, loadings, means), "portfolios"
        draws = run_bootstrap(lambda _: redraw(generator), checks.bootstrap_count(bootstrap))
        replicates = pd.DataFrame(draws, columns=_STATISTICS)
        cov = bootstrap_covariance(replicates[list(_TERMS)])
        notes.append(f"Standard errors are from {len(draws):,} bootstrap samples of {how}.")
    by_portfolio = {"loading": loadings, "mean_excess_return": means, "pricing_error": errors}
    return TwoPassEstimate(
        method=f"Two-pass regression at a horizon of {horizon}",
        params=pd.Series([intercept, price], _TERMS),
        cov=pd.DataFrame(cov, _TERMS, _TERMS),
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
    risky = _net_returns("returns", _by_period("returns", returns, pd.DataFrame))
    bond = _net_returns("bond_return", _by_period("bond_return", bond_return))
    if risky.shape[1] < 3:
        raise InputError(f"returns has {risky.shape[1]} columns, but needs 3 portfolios or more.")
    tables = {
        "factor": _by_period("factor", factor),
        "returns": _compounded(risky, horizon),
        "bond_return": _compounded(bond, horizon),
    }
    periods, gaps = _shared_periods(tables, least=2 * horizon + 10)
    values, long_risky, long_bond = (table.loc[periods].to_numpy() for table in tables.values())
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(f"factor is {values[0, 0]:g} in every period, but must vary.")
    short = risky.loc[periods].to_numpy() - bond.loc[periods].to_numpy()
    notes = [f"The horizons end in {periods[0]} to {periods[-1]}.", gaps]
    return _Sample(values[:, 0], long_risky - long_bond, short), list(filter(None, notes))


def _net_returns(name: str, returns: pd.DataFrame) -> pd.DataFrame:
    need = "be a net decimal return, such as 0.02. Divide a percent by 100"
    _refuse(name, returns, returns <= -1, need)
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


def _second_pass(loadings: Floats, means: Floats) -> _Statistics:
    """Return the `_STATISTICS` of the regression (5.2) of mean excess returns on the loadings."""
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


def _redraw_periods(sample: _Sample, block: int, generator: np.random.Generator) -> _Statistics:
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
) -> _Statistics:
    """Draw portfolios. A draw of one portfolio alone has no slope: draw again."""
    while True:
        drawn = generator.integers(len(means), size=len(means))
        if np.ptp(loadings[drawn]) > 0:
            return _second_pass(loadings[drawn], means[drawn])


def _by_period(name: str, given: object, kind: type = pd.Series) -> pd.DataFrame:
    """Return a Series or DataFrame as floats in order of time, with NaN for an absent period."""
    if not isinstance(given, pd.Series | pd.DataFrame) or not isinstance(given, kind):
        raise InputError(f"{name} must be a pandas {kind.__name__} by period, not {given!r:.60}.")
    table, index = pd.DataFrame(given), given.index
    if table.empty:
        raise InputError(f"{name} is empty.")
    if index.hasnans or not (isinstance(index, pd.PeriodIndex) or index.dtype.kind in "iu"):
        raise InputError(
            f"{name} has an index of {index.dtype}, but needs periods or whole numbers, none "
            'missing. For dates, use to_period("Q").'
        )
    if index.has_duplicates:
        raise InputError(f"{name} has {index[index.duplicated()][0]} twice. Keep one.")
    numbers: pd.DataFrame = table.apply(pd.to_numeric, errors="coerce").astype(float)
    _refuse(name, table, table.notna() & ~np.isfinite(numbers), "hold finite numbers")
    every: pd.Index[Any]
    if isinstance(index, pd.PeriodIndex):
        every = pd.period_range(index.min(), index.max())
    else:
        every = pd.Index(np.arange(index.min(), index.max() + 1))
    return numbers.reindex(every).rename_axis("period")


def _refuse(name: str, table: pd.DataFrame, bad: pd.DataFrame, need: str) -> None:
    """Name the first `bad` cell, if there is one."""
    if cells := np.argwhere(bad.to_numpy())[:1].tolist():
        row, col = cells[0]
        where = f"column {table.columns[col]} of {name}" if table.shape[1] > 1 else name
        raise InputError(
            f"{where} is {table.iloc[row, col]!s:.40} in {table.index[row]}, but must {need}."
        )


def _shared_periods(tables: dict[str, pd.DataFrame], least: int) -> tuple["pd.Index[Any]", str]:
    """Return the periods in which all are known, and a warning about gaps among them, if any."""
    first, *others = (table.dropna().index for table in tables.values())
    for other in others:
        first = first.intersection(other) if first.dtype == other.dtype else first[:0]
    if len(first) < least:
        spans = ", ".join(f"{name} {t.index[0]} to {t.index[-1]}" for name, t in tables.items())
        raise InputError(
            f"only {len(first)} periods have all that is needed ({spans}), but at least {least} "
            "must. Give longer series, on the same calendar."
        )
    inside = next(iter(tables.values())).loc[first[0] : first[-1]].index
    gaps = inside.difference(first)
    if gaps.empty:
        return first, ""
    return first, warn(
        f"{len(gaps)} of the {len(inside)} periods from {first[0]} to {first[-1]} were left out "
        f"for a missing value (first {gaps[0]})."
    )
