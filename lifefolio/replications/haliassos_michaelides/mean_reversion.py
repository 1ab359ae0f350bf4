"""Section 4.3: a factor that predicts returns, Figures 19 to 22."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import chart_tables, picture
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.haliassos_michaelides.infinite import MODEL
from lifefolio.replications.haliassos_michaelides.policies import (
    CASH_LABEL,
    ROUNDING,
    falls,
    four_charts,
    listed,
    policy,
    savers,
    span,
)
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Text

# Footnote 25.
_STOCK_SD, _FACTOR_SD = math.sqrt(0.0319), 0.9 * math.sqrt(0.001)
CORRELATION = -0.0039 / (_STOCK_SD * _FACTOR_SD)
_TOP, _CASH = 4, 2.0
_HOUSEHOLDS, _PERIODS = 10_000, 50


def model(correlation: float = CORRELATION) -> lf.Model:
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


def part() -> Part:
    """Solve with the factor, and with a constant premium."""
    solution = lf.solve(model())
    premia = list(solution.model.premiums)
    states = [policy(solution, _TOP, state=state) for state in range(len(premia))]
    constant = policy(lf.solve(model().replace({"assets.mean_reversion": None})), _TOP)
    lines = {f"premium {premium:.1%}": table for premium, table in zip(premia, states, strict=True)}
    charts = four_charts(19, lines | {"constant premium": constant})
    blocks: list[Block] = [
        Text(
            "The calibration is that of footnote 25, on ten equally likely states. Its covariance "
            f"makes the correlation of the factor with the return {CORRELATION:.3f}. Moments are "
            f"of {_HOUSEHOLDS:,} simulated households after {_PERIODS} years, with a correlation "
            "of 0.3, our choice, between the return and permanent income."
        ),
        picture(
            charts,
            CASH_LABEL,
            "Policies by next year's expected premium, and with a constant premium of 4.2%.",
        ),
    ]
    findings = [
        *_factor(solution.model, premia),
        *_timing(premia, states, constant),
        *_negative_premia(solution, premia),
        *_moments(solution),
    ]
    return Part("Mean reversion (4.3)", blocks, chart_tables(charts), findings)


def _factor(own: lf.Model, premia: Sequence[float]) -> Iterator[Finding]:
    yield number("4.3", "Lowest state of the factor", "-0.04", premia[0])
    yield number("4.3", "Second lowest state of the factor", "-0.01", premia[1])
    above = sum(premium > own.assets.equity_premium for premium in premia)
    yield number("4.3", "States above the mean", "5", above)
    aversion, variance = own.preferences.risk_aversion, own.income.permanent_sd**2
    best = own.assets.bond_return + premia[-1] - 1 / own.preferences.discount_factor
    left = best / aversion + aversion * variance / 2
    right = math.log(own.income.growth or 1) - variance / 2
    yield claim(
        "Eq. 74",
        "The condition for a solution holds in every state",
        left < right,
        f"at most {left:.4f}, against {right:.4f}",
    )


def _timing(
    premia: Sequence[float], states: Sequence[pd.DataFrame], constant: pd.DataFrame
) -> Iterator[Finding]:
    eaten = [table["consumption"][_CASH] for table in states]
    yield claim(
        "Fig. 19",
        "A higher expected premium raises saving",
        falls(eaten),
        f"consumption at cash 2: {eaten[0]:.3f} to {eaten[-1]:.3f}",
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
        ("With a negative premium, savers hold bonds alone", correlated, _TOP),
        ("The same at any cash, if factor and return are uncorrelated", lf.solve(model(0)), np.inf),
    ):
        entries = [solution.threshold(state=state) for state in states]
        found = ["never" if np.isinf(cash) else f"from cash {cash:.0f}" for cash in entries]
        yield claim("Fig. 22", what, min(entries) >= top, f"stocks: {', '.join(found)}")


def _moments(uncorrelated: lf.Solution) -> Iterator[Finding]:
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
