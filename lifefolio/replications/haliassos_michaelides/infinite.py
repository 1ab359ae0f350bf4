"""Section 4.2: an infinite horizon, Figures 11 to 18."""

from collections.abc import Iterator, Mapping

import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import chart_tables, picture
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.haliassos_michaelides.policies import (
    CASH_LABEL,
    ROUNDING,
    falls,
    four_charts,
    least_cash_with,
    listed,
    policy,
    rises,
    savers,
    span,
)
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Text

MODEL = "haliassos-michaelides-infinite"
_TOP = 6
_CORRELATIONS = (0.1, 0.3, 0.5)

Solutions = Mapping[float, lf.Solution]


def part() -> Part:
    """Solve at three risk aversions, and at three correlations."""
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
        *_moments(by_aversion),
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


def _moments(solutions: Solutions) -> Iterator[Finding]:
    crowds = [lf.distribution(one) for one in solutions.values()]
    means = pd.concat([crowd.means() for crowd in crowds])
    medians = pd.concat([crowd.medians() for crowd in crowds])
    sds = pd.concat([crowd.sds() for crowd in crowds])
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
