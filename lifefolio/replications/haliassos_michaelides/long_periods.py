"""Section 4.1.3: the incomes and returns of twenty-year periods, from the yearly ones."""

import math
from collections.abc import Iterator

import lifefolio as lf
from lifefolio.replications.findings import Finding, number
from lifefolio.replications.haliassos_michaelides.life_cycle import MODEL

FIRST, HIGH, LOW = 1.2826, 2.7793, 1.7639  # footnote 13, over the first year's income
_YEARS, _GROWTH = 20, 0.03 - 0.08**2 / 2


def findings() -> Iterator[Finding]:
    """Compound the yearly calibration, and compare it with footnotes 13 and 14."""
    yearly = lf.load_model(MODEL).replace(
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
    yield number("Note 13", "First-period income", str(FIRST), first)
    for what, income, sign in (("Mean", 2.2716, 0), ("High", HIGH, 1), ("Low", LOW, -1)):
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
