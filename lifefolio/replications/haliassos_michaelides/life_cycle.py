"""Section 4.4: the life cycle, Figures 23 to 30."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import Chart, chart_tables, column_chart, picture
from lifefolio.replications.haliassos_michaelides.infinite import (
    CASH_LABEL,
    ROUNDING,
    policy,
    savers,
)
from lifefolio.replications.result import Finding, Part, claim, falls, listed, number, rises
from lifefolio.report.page import Block, Text

MODEL = "haliassos-michaelides-life-cycle"
_TOP, _HOUSEHOLDS = 6, 10_000
_WORKING, _RETIRED = (25, 45, 55, 60, 64), (65, 85, 95, 99)
_CASES = {27: (0.03, 3), 28: (0.03, 5), 29: (0.01, 3), 30: (0.01, 5)}  # growth, risk aversion


def part() -> Part:
    """Solve the life cycle, and simulate it at two growth rates and two risk aversions."""
    model = lf.load_model(MODEL)
    solution = lf.solve(model)
    infinite = lf.solve(model.replace({"lifecycle": None, "income.replacement_rate": None}))
    retired, working = (
        {f"age {age}": policy(solution, _TOP, age=age) for age in ages}
        for ages in (_RETIRED, _WORKING)
    )
    working["infinite horizon"] = policy(infinite, _TOP)
    old = [
        column_chart(23, "Consumption in retirement", retired, "consumption"),
        column_chart(24, "Share in stocks in retirement", retired, "share"),
    ]
    young = [
        column_chart(25, "Consumption in working life", working, "consumption"),
        column_chart(26, "Share in stocks in working life", working, "share"),
    ]
    means = {figure: _means(model, *case) for figure, case in _CASES.items()}
    profiles = [
        Chart(
            figure,
            f"Growth {growth:.0%}, risk aversion {aversion}",
            {name: means[figure][name] for name in ("consumption", "stocks", "bonds")},
        )
        for figure, (growth, aversion) in _CASES.items()
    ]
    blocks: list[Block] = [
        Text(
            f"The model is {MODEL}. The text gives no ages or survival rates: ours work from 20 "
            "to 64 and live to 100. Amounts are over permanent income."
        ),
        picture(old, CASH_LABEL, "Policies of the retired."),
        picture(young, CASH_LABEL, "Policies of workers, beside those of an infinite horizon."),
        picture(profiles, "Age", f"Means of {_HOUSEHOLDS:,} simulated lives."),
    ]
    findings = [*_policies(solution, working, retired), *_profiles(means)]
    return Part("Life cycle (4.4)", blocks, chart_tables(old + young + profiles), findings)


def _means(model: lf.Model, growth: float, aversion: float) -> pd.DataFrame:
    changes = {"income.growth": math.exp(growth), "preferences.risk_aversion": aversion}
    panel = lf.simulate_panel(lf.solve(model.replace(changes)), _HOUSEHOLDS, seed=1)
    amounts = panel[["cash", "consumption", "stocks", "bonds"]]
    return amounts.div(panel["permanent_income"], axis=0).groupby(panel["age"]).mean()


def _policies(
    solution: lf.Solution, working: Mapping[str, pd.DataFrame], retired: Mapping[str, pd.DataFrame]
) -> Iterator[Finding]:
    ratio = working["age 25"]["consumption"] / working["infinite horizon"]["consumption"]
    gap = (ratio - 1).abs().max()
    yield claim(
        "Fig. 25",
        "At 25, consumption is that of the infinite horizon",
        gap < 1e-3,
        f"within {gap:.4%}",
    )
    saved = [2 - working[f"age {age}"]["consumption"][2.0] for age in _WORKING]
    yield claim(
        "Fig. 25", "Workers save more as they age", rises(saved), f"at cash 2: {listed(saved)}"
    )
    least = min(savers(table)["share"].min() for table in working.values())
    yield claim(
        "Fig. 26", "Workers hold stocks alone", least > 1 - ROUNDING, f"least share {least:.2f}"
    )
    entries = [solution.threshold(age) for age in _WORKING]
    yield claim(
        "Fig. 26",
        "Older workers buy stocks from a lower level of cash",
        falls(entries),
        listed(entries),
    )
    shares = pd.Series([table["share"].iloc[-1] for table in retired.values()])
    yield claim(
        "Fig. 24",
        "The retired cut their share in stocks as they age",
        shares.diff().max() < ROUNDING and shares.iloc[-1] < shares.iloc[0],
        f"at cash {_TOP}: {listed(shares)}",
    )


def _profiles(means: Mapping[int, pd.DataFrame]) -> Iterator[Finding]:
    base, retirement = means[27], _RETIRED[0]
    cash = base["cash"][[65, 70, 75, 80]]
    yield claim(
        "Fig. 23", "The retired run their cash down", falls(cash), f"65 to 80: {listed(cash)}"
    )
    is_retired = base.index >= retirement
    for what, printed, ages in (("working", "1", ~is_retired), ("retired", "0.7", is_retired)):
        mean = base["consumption"][ages].mean()
        yield number("Fig. 27", f"Mean consumption of the {what}", printed, mean, tolerance=0.05)
    peak = {figure: (table["stocks"] + table["bonds"]).max() for figure, table in means.items()}
    yield claim(
        "Fig. 27",
        "The impatient build up little wealth",
        peak[27] < 1,
        f"at most {peak[27]:.2f} years of income",
    )
    for what, pairs in (
        ("More prudence raises wealth", ((28, 27), (30, 29))),
        ("Slower growth of income raises wealth", ((29, 27), (30, 28))),
    ):
        yield claim(
            "Figs. 27-30",
            what,
            all(peak[more] > peak[less] for more, less in pairs),
            "peaks " + "; ".join(f"{peak[more]:.2f} vs {peak[less]:.2f}" for more, less in pairs),
        )
