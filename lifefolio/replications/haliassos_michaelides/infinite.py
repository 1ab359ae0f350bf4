"""An infinite horizon: section 4.2 (Figures 11 to 18), and 4.3 with mean reversion (19 to 22)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import Chart, chart_tables, column_chart, picture
from lifefolio.replications.result import Finding, Part, claim, falls, listed, number, rises, span
from lifefolio.report.page import Block, Text

Policies = Mapping[str, pd.DataFrame]
Solutions = Mapping[float, lf.Solution]

CASH_LABEL = "Cash on hand over permanent income"
ROUNDING = 1e-6
_TITLES = {
    "consumption": "Consumption",
    "share": "Share of savings in stocks",
    "stocks": "Stocks",
    "bonds": "Bonds",
}
MODEL = "haliassos-michaelides-infinite"
_TOP = 6  # the most cash that is drawn
_CORRELATIONS = (0.1, 0.3, 0.5)
# Section 4.3, from footnote 25.
_STOCK_SD, _FACTOR_SD = math.sqrt(0.0319), 0.9 * math.sqrt(0.001)
FACTOR_CORRELATION = -0.0039 / (_STOCK_SD * _FACTOR_SD)
_FACTOR_TOP, _CASH = 4, 2.0
_HOUSEHOLDS, _PERIODS = 10_000, 50


def policy(solution: lf.Solution, top: float, **where: Any) -> pd.DataFrame:
    """Return the choices by cash, from 0.5 to `top`."""
    return solution.policy(np.arange(50, 100 * top + 1) / 100, **where).set_index("cash")


def four_charts(first: int, policies: Policies) -> list[Chart]:
    """Return consumption, the share, stocks and bonds, numbered from `first`."""
    return [
        column_chart(first + offset, title, policies, column)
        for offset, (column, title) in enumerate(_TITLES.items())
    ]


def savers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with savings."""
    return table[table["stocks"] + table["bonds"] > ROUNDING]


def least_cash_with(solution: lf.Solution, *assets: str, **where: Any) -> float:
    """Return the least cash, to 0.001, at which any of `assets` is held. Infinite above 20."""
    table = solution.policy(np.arange(20_001) / 1000, **where)
    held = table.loc[table[list(assets)].sum(axis=1) > ROUNDING, "cash"]
    return float(held.iloc[0]) if len(held) else np.inf


def part() -> Part:
    """Section 4.2: solve at three risk aversions, and at three correlations."""
    by_aversion = _solve("preferences.risk_aversion", (6, 7, 8))
    by_correlation = _solve("assets.permanent_correlation", _CORRELATIONS)
    first = four_charts(
        11, {f"risk aversion {key}": policy(one, _TOP) for key, one in by_aversion.items()}
    )
    second = four_charts(
        15, {f"correlation {key}": policy(one, _TOP) for key, one in by_correlation.items()}
    )
    blocks: list[Block] = [
        Text(
            f"The model is {MODEL}, with no borrowing and no short sales. Amounts are over "
            "permanent income, and the share is 0 without savings. Lists follow the legend."
        ),
        picture(first, CASH_LABEL, "Policies when income and the stock are uncorrelated."),
        picture(
            second,
            CASH_LABEL,
            "Policies at risk aversion 8, when the stock is correlated with permanent income.",
        ),
    ]
    findings = [
        *_saving(by_aversion),
        *_correlation(by_correlation, by_aversion[8]),
        *_long_run_moments(by_aversion),
    ]
    return Part("Infinite horizon (4.2)", blocks, chart_tables(first + second), findings)


def _solve(key: str, values: tuple[float, ...]) -> Solutions:
    model = lf.load_model(MODEL)
    return {value: lf.solve(model.replace({key: value})) for value in values}


def _first_share(solution: lf.Solution) -> float:
    return float(savers(policy(solution, _TOP))["share"].iloc[0])


def _saving(solutions: Solutions) -> Iterator[Finding]:
    starts = [least_cash_with(one, "stocks", "bonds") for one in solutions.values()]
    yield number(
        "Fig. 11",
        "Cash at which saving starts, at risk aversion 8",
        "0.97",
        starts[-1],
        tolerance=0.01,
        note=f"The text gives a typical value. At risk aversion 6, 7, 8 ours are {listed(starts)}.",
    )
    shares = [_first_share(one) for one in solutions.values()]
    yield claim(
        "Fig. 12",
        "The first savings go wholly into stocks",
        min(shares) > 1 - ROUNDING,
        f"shares {listed(shares)}",
    )
    bonds = [least_cash_with(one, "bonds") for one in solutions.values()]
    yield claim(
        "Figs. 12, 14",
        "Over a range of cash, risk aversion leaves the share alone",
        min(bonds) > max(starts),
        f"no bonds below cash {listed(bonds)}",
    )
    stocks = pd.concat([savers(policy(one, _TOP))["stocks"] for one in solutions.values()], axis=1)
    stocks = stocks.dropna().sort_index()
    ordered = stocks.apply(rises, axis=1).cummin().astype(bool)
    yield claim(
        "Fig. 13",
        "In that range, the more risk averse hold more stocks",
        ordered[ordered.index < min(bonds)].all(),
        f"true up to cash {ordered.index[ordered].max():.2f}",
    )
    model = solutions[8].model
    variants = ({"assets.equity_premium": 0.01}, {"preferences.habit": 0.3})
    shares = [_first_share(lf.solve(model.replace(changes))) for changes in variants]
    yield claim(
        "4.2.2",
        "Stocks still come first with a 1% premium, or a habit of 0.3",
        min(shares) > 1 - ROUNDING,
        f"shares {listed(shares)}",
    )


def _correlation(solutions: Solutions, uncorrelated: lf.Solution) -> Iterator[Finding]:
    transitory = _solve("assets.transitory_correlation", _CORRELATIONS).values()
    shares = [float(one.policy(1.5)["share"].iloc[0]) for one in transitory]
    yield claim(
        "4.2.3",
        "Correlation with transitory income hardly brings in bonds",
        min(shares) > 0.95,
        f"shares at cash 1.5: {listed(shares)}",
    )
    yield claim(
        "Fig. 16",
        "At a correlation of 0.3, stocks still come first",
        _first_share(solutions[0.3]) > 1 - ROUNDING,
        f"share {_first_share(solutions[0.3]):.2f}",
    )
    widths = [
        least_cash_with(one, "bonds") - least_cash_with(one, "stocks")
        for one in (solutions[0.3], uncorrelated)
    ]
    yield claim(
        "Fig. 17",
        "At 0.3, the range of cash with stocks alone is far narrower",
        widths[0] < widths[1] / 4,
        f"{widths[0]:.2f} wide, against {widths[1]:.2f}",
    )
    entry = solutions[0.5].threshold()
    yield claim(
        "Figs. 17, 18",
        "At 0.5, savers hold no stocks",
        entry > _TOP,
        f"no stocks below cash {entry:.2f}",
    )


def _long_run_moments(solutions: Solutions) -> Iterator[Finding]:
    distributions = [lf.distribution(one) for one in solutions.values()]
    means = pd.concat([each.means() for each in distributions])
    medians = pd.concat([each.medians() for each in distributions])
    sds = pd.concat([each.sds() for each in distributions])
    bonds = [*means["bonds"], *medians["bonds"]]
    what = "In the long run, mean and median bonds are zero"
    yield claim("4.2.4", what, max(bonds) < 5e-4, span(bonds, 6))
    for what, values, trend in (
        ("Mean stocks rise with risk aversion", means["stocks"], rises),
        ("Median stocks rise with risk aversion", medians["stocks"], rises),
        ("Mean consumption rises with risk aversion", means["consumption"], rises),
        ("The sd of consumption falls with risk aversion", sds["consumption"], falls),
    ):
        yield claim("4.2.4", what, trend(values) and values.min() > 0, listed(values, 4))


def mean_reverting_model(correlation: float = FACTOR_CORRELATION) -> lf.Model:
    """Return the model of footnote 25, with this correlation of the factor and the return."""
    factor = {"persistence": 0.798, "sd": _FACTOR_SD, "correlation": correlation, "states": 10}
    return lf.load_model(MODEL).replace(
        {
            "preferences.risk_aversion": 3,
            "preferences.discount_factor": 1 / 1.12,
            "assets.bond_return": 1.01,
            "assets.stock_sd": _STOCK_SD,
            "assets.mean_reversion": factor,
            "numerics.chain": "equiprobable",
        }
    )


def mean_reversion_part() -> Part:
    """Section 4.3: solve with the factor, and with a constant premium."""
    solution = lf.solve(mean_reverting_model())
    premia = list(solution.model.premiums)
    states = [policy(solution, _FACTOR_TOP, state=state) for state in range(len(premia))]
    constant = policy(
        lf.solve(mean_reverting_model().replace({"assets.mean_reversion": None})), _FACTOR_TOP
    )
    lines = {f"premium {premium:.1%}": table for premium, table in zip(premia, states, strict=True)}
    charts = four_charts(19, lines | {"constant premium": constant})
    blocks: list[Block] = [
        Text(
            "The calibration is that of footnote 25, on ten equally likely states. Its covariance "
            f"makes the correlation of the factor with the return {FACTOR_CORRELATION:.3f}. "
            f"Moments are of {_HOUSEHOLDS:,} simulated households after {_PERIODS} years, with a "
            "correlation of 0.3, our choice, between the return and permanent income."
        ),
        picture(
            charts,
            CASH_LABEL,
            "Policies by next year's expected premium, and with a constant premium of 4.2%.",
        ),
    ]
    findings = [
        *_factor(solution.model, premia),
        *_market_timing(premia, states, constant),
        *_negative_premia(solution, premia),
        *_timing_moments(solution),
    ]
    return Part("Mean reversion (4.3)", blocks, chart_tables(charts), findings)


def _factor(model: lf.Model, premia: Sequence[float]) -> Iterator[Finding]:
    yield number("4.3", "Lowest state of the factor", "-0.04", premia[0])
    yield number("4.3", "Second lowest state of the factor", "-0.01", premia[1])
    above = sum(premium > model.assets.equity_premium for premium in premia)
    yield number("4.3", "States above the mean", "5", above)
    aversion, variance = model.preferences.risk_aversion, model.income.permanent_sd**2
    best = model.assets.bond_return + premia[-1] - 1 / model.preferences.discount_factor
    left = best / aversion + aversion * variance / 2
    right = math.log(model.income.growth or 1) - variance / 2
    yield claim(
        "Eq. 74",
        "The condition for a solution holds in every state",
        left < right,
        f"at most {left:.4f}, against {right:.4f}",
    )


def _market_timing(
    premia: Sequence[float], states: Sequence[pd.DataFrame], constant: pd.DataFrame
) -> Iterator[Finding]:
    consumption = [table["consumption"][_CASH] for table in states]
    yield claim(
        "Fig. 19",
        "A higher expected premium raises saving",
        falls(consumption),
        f"consumption at cash 2: {consumption[0]:.3f} to {consumption[-1]:.3f}",
    )
    half = len(premia) // 2
    extra = [table["stocks"][_CASH] - constant["stocks"][_CASH] for table in states]
    yield claim(
        "Fig. 21",
        "The five high states hold more stocks than a constant premium",
        min(extra[half:]) > 0,
        f"at cash 2: {span(extra[half:])} more",
    )
    yield claim(
        "Fig. 21",
        "The five low states hold fewer",
        max(extra[:half]) < 0,
        f"at cash 2: {span(-gap for gap in extra[:half])} fewer",
        note="A state just below the mean holds almost the same as with a constant premium.",
    )
    least = min(savers(table)["share"].min() for table in (*states[half:], constant))
    yield claim(
        "Fig. 20",
        "The high states and a constant premium hold stocks alone",
        least > 1 - ROUNDING,
        f"least share {least:.2f}",
    )
    shares = [savers(table)["share"].min() for table in states[:half]]
    yield claim(
        "Fig. 20",
        "Some low states cut the share in stocks sharply",
        min(shares) < 0.5,
        f"least shares {listed(shares)}",
    )


def _negative_premia(correlated: lf.Solution, premia: Sequence[float]) -> Iterator[Finding]:
    states = [state for state, premium in enumerate(premia) if premium < 0]
    for what, solution, top in (
        ("With a negative premium, savers hold bonds alone", correlated, _FACTOR_TOP),
        (
            "The same at any cash, if factor and return are uncorrelated",
            lf.solve(mean_reverting_model(0)),
            np.inf,
        ),
    ):
        entries = [solution.threshold(state=state) for state in states]
        found = ["never" if np.isinf(cash) else f"from cash {cash:.0f}" for cash in entries]
        yield claim("Fig. 22", what, min(entries) >= top, f"stocks: {', '.join(found)}")


def _timing_moments(uncorrelated: lf.Solution) -> Iterator[Finding]:
    correlated = lf.solve(uncorrelated.model.replace({"assets.permanent_correlation": 0.3}))
    before, after = (_cross_section(one) for one in (uncorrelated, correlated))
    yield claim(
        "4.3",
        "Correlation with income raises the demand for bonds",
        after["bonds"].mean() > before["bonds"].mean(),
        f"mean {after['bonds'].mean():.4f}, against {before['bonds'].mean():.4f}",
    )
    means = after[["stocks", "bonds"]].mean()
    yield claim("4.3", "Both stocks and bonds are held", means.min() > 1e-3, listed(means, 4))
    shares = savers(after)["share"]
    what = f"Median share in stocks, among the {len(shares) / len(after):.0%} who save"
    yield number("4.3", what, "1", shares.median(), 0.005)
    yield claim(
        "4.3",
        "Timing the market makes portfolios volatile",
        shares.std() > 0.25,  # half the most that a share can have
        f"sd of savers' shares {shares.std():.2f}",
    )


def _cross_section(solution: lf.Solution) -> pd.DataFrame:
    panel = lf.simulate_panel(solution, _HOUSEHOLDS, seed=1, periods=_PERIODS + 1)
    last = panel[panel["age"] == _PERIODS]
    held = last[["stocks", "bonds"]].div(last["permanent_income"], axis=0)
    return held.assign(share=last["share"])
