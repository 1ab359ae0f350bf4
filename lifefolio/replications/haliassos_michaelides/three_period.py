"""Section 4.1: three periods of twenty years on their event tree, Figures 1 to 10."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import lifefolio as lf
from lifefolio.replications.charts import Chart, chart_tables, column_chart, picture
from lifefolio.replications.haliassos_michaelides import life_cycle
from lifefolio.replications.haliassos_michaelides.infinite import ROUNDING, Policies
from lifefolio.replications.result import Finding, Part, claim, falls, listed, number, rises, span
from lifefolio.report.page import Text

MODEL = "haliassos-michaelides-three-period"
EU, KP, Q = "expected utility (EU)", "Kreps-Porteus (KP)", "rank-dependent (Q)"
PREFERENCES: dict[str, dict[str, float | None]] = {
    EU: {"preferences.eis": None, "preferences.rank_weighting": 1},
    KP: {"preferences.eis": 0.5, "preferences.rank_weighting": 1},
    Q: {"preferences.eis": 0.5, "preferences.rank_weighting": 0.5},
}
_CORRELATED = {"assets.transitory_correlation": 0.3}
_CASH = np.arange(20, 91) / 20
_CHOICES = ["consumption", "stocks", "bonds"]
_LABEL = "Cash on hand over first-period income"
_FIRST, _HIGH, _LOW = 1.2826, 2.7793, 1.7639  # footnote 13, over the first year's income
_YEARS, _GROWTH = 20, 0.03 - 0.08**2 / 2


def part() -> Part:
    """Solve the tree under three preferences, at each level of first-period cash."""
    models = {name: lf.load_model(MODEL).replace(keys) for name, keys in PREFERENCES.items()}
    base, correlated, averse = (
        {name: _first_period(model.replace(changes), _CASH) for name, model in models.items()}
        for changes in ({}, _CORRELATED, _CORRELATED | {"preferences.risk_aversion": 8})
    )
    effects = {
        name: lf.precautionary_effects(model, _CASH).set_index("cash")
        for name, model in models.items()
    }
    second = _second_period(models[EU])
    later = {f"{key}, {name}": table[key] for name, table in second.items() for key in _CHOICES}
    reference = {"EU, uncorrelated, risk aversion 3": base[EU]}
    figures = {
        "Expected utility. The best state has high income and a high return; the worst, neither.": [
            Chart(1, "First period", {key: base[EU][key] for key in _CHOICES}),
            Chart(2, "Second period", later),
        ],
        "The first period under three preferences.": [
            column_chart(3 + i, key.capitalize(), base, key) for i, key in enumerate(_CHOICES)
        ],
        "First-period stocks when income and the return have a correlation of 0.3.": [
            column_chart(6, "Stocks at risk aversion 3", correlated, "stocks"),
            column_chart(7, "Stocks at risk aversion 8", averse | reference, "stocks"),
        ],
        "Precautionary effects: each model less its twin without income risk.": [
            column_chart(8 + i, f"Effect on {key}", effects, key)
            for i, key in enumerate(("wealth", "stocks", "bonds"))
        ],
    }
    introduction = Text(
        f"The model is {MODEL}, with short sales. Amounts are over first-period income. The text "
        f"counts in the first year's income, so its amounts are {_FIRST} times ours, and the table "
        "of numbers follows it. It does not give the correlation of Figures 6 and 7. Lists of "
        "three are for EU, KP and Q."
    )
    findings = [
        *_twenty_year_periods(),
        *_expected_utility(models[EU], base[EU], second),
        *_preferences(models[EU], base),
        *_kink(models[Q], base[Q], effects[Q]),
        *_correlation(base, correlated, averse),
        *_precaution(effects),
        *_borrowing_limits(models[EU], effects[EU]),
    ]
    return Part(
        "Three periods (4.1)",
        [introduction, *(picture(charts, _LABEL, caption) for caption, charts in figures.items())],
        chart_tables([one for charts in figures.values() for one in charts]),
        findings,
    )


def _first_period(model: lf.Model, cash: ArrayLike) -> pd.DataFrame:
    nodes = lf.solve_tree(model, cash)
    first: pd.DataFrame = nodes[nodes["age"] == nodes["age"].min()]
    return first.set_index("cash")[_CHOICES]


def _second_period(model: lf.Model) -> Policies:
    """Return the choices after the best and the worst shocks."""
    nodes = lf.solve_tree(model, _CASH).reset_index(drop=True)
    cash = nodes[nodes["age"] == np.unique(nodes["age"])[1]].groupby("start")["cash"]
    states = {"best state": cash.idxmax(), "worst state": cash.idxmin()}
    return {name: nodes.loc[rows].set_index("cash")[_CHOICES] for name, rows in states.items()}


def _fitted_line(values: "pd.Series[float]") -> tuple[float, float]:
    """Return the slope and the intercept of the least-squares line."""
    slope, intercept = np.polyfit(values.index, values, 1)
    return float(slope), float(intercept)


def _slope(values: "pd.Series[float]") -> float:
    return _fitted_line(values)[0]


def _twenty_year_periods() -> Iterator[Finding]:
    """Section 4.1.3: compound the yearly calibration, and compare it with footnotes 13 and 14."""
    yearly = lf.load_model(life_cycle.MODEL).replace(
        {
            "lifecycle": {"first_age": 21, "retirement_age": 61, "last_age": 80},
            "income.growth": math.exp(_GROWTH),
        }
    )
    incomes = lf.compound_income(yearly, _YEARS)
    (first, second, pension), spread = incomes["mean"], incomes["sd"].iloc[1]
    first_twenty = [math.exp(_GROWTH * year) for year in range(_YEARS)]
    faster = first_twenty + [first_twenty[-1] * math.exp(0.03 * (1 + k)) for k in range(_YEARS)]
    other = yearly.replace({"income.growth": None, "income.profile": faster})
    mean, sd = lf.compound_income(other, _YEARS)[["mean", "sd"]].iloc[1]
    note = (
        f"Growth of 0.03 from age 41, in place of the text's {_GROWTH:g}, would give {{:.4f}}. "
        "The figures use the printed income."
    )
    yield number("Note 13", "First-period income", str(_FIRST), first)
    for what, income, sign in (("Mean", 2.2716, 0), ("High", _HIGH, 1), ("Low", _LOW, -1)):
        yield number(
            "Note 13",
            f"{what} second-period income",
            str(income),
            second + sign * spread,
            tolerance=0.015,  # the printed ones come from 20,000 simulated lives
            note=note.format(mean + sign * sd),
        )
    yield number("Note 13", "Pension", "1.9908", pension)
    assets = lf.compound_returns(yearly.assets, _YEARS)
    for what, printed, sign in (("High", "5.2375", 1), ("Low", "-0.5768", -1)):
        net = assets.mean_return + sign * assets.stock_sd - 1
        yield number("Note 14", f"{what} stock return over twenty years", printed, net)


def _expected_utility(model: lf.Model, first: pd.DataFrame, second: Policies) -> Iterator[Finding]:
    yield number("4.1.2", "Nodes of the event tree", "13", len(lf.solve_tree(model, [2])))
    poorest = first.iloc[0]
    yield claim(
        "Fig. 1",
        "The poorest borrow, both to consume and to buy stocks",
        poorest["stocks"] > 0 and poorest["consumption"] > _CASH[0],
        f"stocks {poorest['stocks']:.2f}, bonds {poorest['bonds']:.2f}",
    )
    slopes = {key: _slope(first[key]) for key in _CHOICES}
    yield claim(
        "Fig. 1",
        "All three rise with cash, stocks least, none one for one",
        0 < slopes["stocks"] == min(slopes.values()) and max(slopes.values()) < 1,
        f"slopes {listed(slopes.values())}",
    )
    lending = _FIRST * float(np.interp(0, first["bonds"], _CASH))
    yield number("Fig. 1", "Cash from which bonds are held, in first-year incomes", "4", lending)
    both = pd.concat(second.values())
    width = np.ptp(both.index)
    yield claim(
        "Fig. 2",
        "Cash spans a wider range in the second period",
        width > np.ptp(_CASH),
        f"{span(both.index, 2)}, against {span(_CASH, 2)}",
    )
    levels = [
        _fitted_line(table["consumption"])[1] * _FIRST / income
        for table, income in zip(second.values(), (_HIGH, _LOW), strict=True)
    ]
    yield claim(
        "Fig. 2",
        "Over each state's own income, the states share one policy",
        np.ptp(levels) < 1e-3,
        f"consumption has intercepts {listed(levels)}",
        note="The pension is the same in both states, so they share a policy only in a common "
        "unit. Our figure uses one.",
    )
    for key, what, sign in (
        ("consumption", "Consumption starts lower and rises faster", -1),
        ("bonds", "Bonds start higher and rise faster", 1),
    ):
        (slope, level), (old_slope, old_level) = _fitted_line(both[key]), _fitted_line(first[key])
        yield claim(
            "Fig. 2",
            f"In period two, {what.lower()}",
            sign * (level - old_level) > 0 and slope > old_slope,
            f"{level:.2f} + {slope:.2f}x, against {old_level:.2f} + {old_slope:.2f}x",
        )
    gap = np.abs(np.polyval(_fitted_line(both["stocks"]), _CASH) - first["stocks"].to_numpy()).max()
    note = "We read that as less than 0.1 of first-period income."
    what = "In period two, stocks are almost as in period one"
    yield claim("Fig. 2", what, gap < 0.1, f"a gap of up to {gap:.2f}", note)


def _preferences(model: lf.Model, base: Policies) -> Iterator[Finding]:
    poorest = [table["consumption"].iloc[0] for table in base.values()]
    what = "At low cash, the three consume much the same"
    yield claim("Fig. 3", what, max(poorest) < 1.05 * min(poorest), listed(poorest))
    to_consume, to_invest = (
        {name: _slope(table[key]) for name, table in base.items()}
        for key in ("consumption", "stocks")
    )
    what = "The propensity to consume is highest for KP, lowest for EU"
    yield claim(
        "Fig. 3",
        what,
        to_consume[KP] > to_consume[Q] > to_consume[EU],
        listed(to_consume.values(), 3),
    )
    what = "The propensity to buy stocks falls from EU to KP to Q"
    yield claim("Fig. 4", what, falls(to_invest.values()), listed(to_invest.values(), 3))
    ratio = base[Q]["stocks"] / base[EU]["stocks"]
    yield claim("Fig. 4", "Q holds far fewer stocks", ratio.max() < 0.5, f"{span(ratio, 2)} of EU")
    bonds = {name: table["bonds"] for name, table in base.items()}
    yield claim(
        "Fig. 5",
        "Q borrows less than EU, and KP more",
        ((bonds[Q] > bonds[EU]) & (bonds[EU] > bonds[KP])).all(),
        f"bonds at cash 1: {listed(line.iloc[0] for line in bonds.values())}",
    )
    twin = _first_period(model.replace({"preferences.eis": 1 / 3}), _CASH)
    gap = np.abs(twin.to_numpy() - base[EU].to_numpy()).max()
    yield claim("Note 16", "KP with an elasticity of 1/3 is EU", gap < 1e-5, f"within {gap:.6f}")


def _kink(model: lf.Model, first: pd.DataFrame, effects: pd.DataFrame) -> Iterator[Finding]:
    stocks = first["stocks"]
    level = stocks.iloc[-1]
    flat = stocks.index[(stocks - level).abs() < 10 * ROUNDING]
    rising = stocks[stocks.index < flat[0]].iloc[-2:]
    slope, intercept = _fitted_line(rising)
    start = (level - intercept) / slope
    what = "Cash at which Q reaches its kink, in first-year incomes"
    yield number("Fig. 4", what, "3.75", _FIRST * start, tolerance=0.05)
    beyond = _first_period(model, np.arange(46, 61) / 10)["stocks"]
    still = [*flat, *beyond.index[(beyond - level).abs() < 10 * ROUNDING]]
    yield claim(
        "Fig. 4",
        "From there, Q's stocks do not move with cash",
        len(flat) > 1,
        f"{level:.3f}, from cash {start:.2f} to {still[-1]:.1f}",
    )
    raised = effects.index[effects["stocks"] > 0]
    yield claim(
        "Fig. 9",
        "Income risk raises Q's stocks, at least up to the kink",
        (effects["stocks"][effects.index < start] > 0).all(),
        f"raised only up to cash {raised.max():.2f}",
    )
    peak = _CASH[effects["stocks"].argmax()]
    yield claim(
        "Fig. 9",
        "Q's effect on stocks peaks where the kink starts",
        abs(peak - start) < 0.1,
        f"at cash {peak:.2f}",
    )
    after = effects.loc[effects.index >= flat[0], "bonds"]
    what = "Past the peak, Q's effect on bonds grows"
    yield claim("Fig. 10", what, rises(after), f"{after.iloc[0]:.3f} to {after.iloc[-1]:.3f}")


def _correlation(*cases: Policies) -> Iterator[Finding]:
    base, correlated, averse = (
        pd.DataFrame({name: table["stocks"] for name, table in case.items()}) for case in cases
    )
    for where, what, lower, higher in (
        ("Fig. 6", "Correlation lowers EU's stocks", correlated[EU], base[EU]),
        ("Fig. 6", "KP stays below EU", correlated[KP], correlated[EU]),
        ("Fig. 6", "Q is lower still", correlated[Q], correlated[KP]),
        ("Fig. 7", "Risk aversion of 8 lowers EU's stocks", averse[EU], base[EU]),
        ("Fig. 7", "KP is lower than that", averse[KP], averse[EU]),
        ("Fig. 7", "Q is lower still", averse[Q], averse[KP]),
    ):
        yield claim(where, what, (lower < higher).all(), f"a fall of {span(higher - lower)}")
    for where, case in (("Fig. 6", correlated), ("Fig. 7", averse)):
        slopes = _slope(case[EU]), _slope(base[EU])
        what = "EU's propensity to buy stocks is lower than in Figure 4"
        yield claim(where, what, rises(slopes), "{:.4f}, against {:.4f}".format(*slopes))
        yield claim(
            where,
            "Q still holds some stocks at all cash",
            case[Q].min() > ROUNDING,
            f"stocks of {span(case[Q])}",
            note="This depends on the correlation, which the text does not give. Ours is 0.3.",
        )
    steps = correlated[Q].diff().dropna() / np.diff(_CASH)
    what = "With correlation, Q meets no kink"
    yield claim("Fig. 6", what, steps.abs().min() > 1e-3, f"slopes {span(steps)}")


def _precaution(effects: Policies) -> Iterator[Finding]:
    wealth, stocks, bonds = (
        pd.DataFrame({name: table[key] for name, table in effects.items()})
        for key in ("wealth", "stocks", "bonds")
    )
    yield claim(
        "Fig. 8",
        "Precautionary wealth is positive, and falls with cash",
        all(falls(wealth[name]) and wealth[name].min() > 0 for name in wealth),
        f"{listed(wealth.iloc[0])} to {listed(wealth.iloc[-1])}",
    )
    for what, printed, gap, tolerance in (
        ("KP less EU", "0.02", wealth[KP] - wealth[EU], None),
        ("Q less KP", "0.05", wealth[Q] - wealth[KP], 0.01),  # given only as an order of size
    ):
        extra = _FIRST * gap
        note = f"Over our range of cash it runs from {span(extra)}."
        label = f"Mean precautionary wealth, {what}, in first-year incomes"
        yield number("Fig. 8", label, printed, extra.mean(), tolerance, note)
    for name, short in ((EU, "EU"), (KP, "KP")):
        what = f"Income risk lowers {short}'s stocks, and less so for the rich"
        line = stocks[name]
        yield claim("Fig. 9", what, line.max() < 0 and rises(line), span(line, 4))
    what = "Income risk raises bonds, or cuts borrowing"
    yield claim("Fig. 10", what, bonds.min().min() > 0, span(bonds.to_numpy().ravel()))


def _borrowing_limits(model: lf.Model, free: pd.DataFrame) -> Iterator[Finding]:
    """The text reports these from a kindred model. Both limits bind at this cash."""
    cash = 2.0
    for kind, limit in (("income_multiple", 0.1), ("collateral", 0.5)):
        limited = model.replace({"borrowing.short_sales": False, f"borrowing.{kind}": limit})
        effect = lf.precautionary_effects(limited, [cash], age=20).iloc[0]
        name = f"binding {kind.partition('_')[0]} limit"
        wealth, stocks = ((effect[key], free[key][cash]) for key in ("wealth", "stocks"))
        evidence = "at cash 2: {:z.3f}, against {:.3f}"
        what = f"A {name} of {limit} cuts precautionary wealth"
        note = "The text reports this of another model, with a bequest and other income shocks."
        yield claim("4.1", what, rises(wealth), evidence.format(*wealth), note)
        what = f"A {name} weakens or reverses the fall in stocks"
        yield claim("4.1", what, falls(stocks), evidence.format(*stocks), note)
