"""Section 4.2: Table 2, how often the three variants' prediction intervals fail."""

import warnings
from collections.abc import Mapping

import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.replications.beside import beside
from lifefolio.replications.czellar_garcia_le_grand.estimates import VARIANTS, printed_economy
from lifefolio.replications.czellar_garcia_le_grand.inputs import Inputs, Survey
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.result import Part
from lifefolio.replications.source import Source
from lifefolio.report.page import Block, Text

_SERIES = _GROWTH, _PREMIUM = "consumption_growth", "equity_premium"
_TABLE_2 = pd.DataFrame(
    [(11.94, 70.87, 10.25), (7.01, 64.32, 6.04), (9.85, 11.36, 14.39), (6.82, 8.33, 10.61)],
    pd.MultiIndex.from_product([_SERIES, (0.9, 0.95)], names=["series", "level"]),
    list(VARIANTS),
)
_POINTS = 2.0  # the tolerance of a rate
_FITTED, _UNFITTED = "ours, fitted", "ours, at Table 1"


def predictions(inputs: Inputs, fits: Mapping[str, est.LimitedEstimate]) -> list[Part]:
    """Return Table 2 for the fitted panel, and for any real data that were not fitted."""
    printed: dict[str, lf.Economy] = {variant: printed_economy(variant) for variant in VARIANTS}
    survey = inputs.survey
    rates = {
        _FITTED: _rates({variant: fit.economy for variant, fit in fits.items()}, survey),
        _UNFITTED: _rates(printed, survey),
    }
    findings = _claims(rates[_FITTED], rates[_UNFITTED])
    if not survey.source.is_simulated:
        findings += _numbers(rates[_FITTED])
    parts = [_part("4.2. Predictions", "table-2", survey.source, rates, findings)]
    if survey.source.is_simulated and not inputs.returns_source.is_simulated:
        # The premium's intervals take only their dates from a panel.
        dates = inputs.returns[["period"]].assign(household=1, consumption=1.0, income=1.0)
        found = _rates(printed, Survey(dates, inputs.returns, inputs.returns_source))
        found = found.loc[[_PREMIUM]]
        title = "4.2. Predictions of real returns"
        note = f"One quarter is {100 / (len(inputs.returns) - 1):.2f} points."
        source, findings = inputs.returns_source, _numbers(found, note=note)
        parts.append(_part(title, "table-2-returns", source, {_UNFITTED: found}, findings))
    if extract := inputs.extract:
        found = _rates(printed, extract).loc[[_GROWTH]]
        title = "4.2. Predictions in the extract"
        findings = _numbers(found, "Table 2 (extract)", "The extract is not the paper's sample.")
        parts.append(_part(title, "table-2-extract", extract.source, {_UNFITTED: found}, findings))
    return parts


def _rates(economies: Mapping[str, lf.Economy], survey: Survey) -> pd.DataFrame:
    """Return each variant's failure rates and their standard errors, in percent."""
    columns, notes = {}, []
    for variant, economy in economies.items():
        with warnings.catch_warnings():  # each variant would repeat them, and the report has them
            warnings.simplefilter("ignore", lf.LifefolioWarning)
            found = est.failure_rates(economy, survey.panel, survey.returns)
        columns[variant] = 100 * found["failure_rate"]
        columns[f"{variant}_std_error"] = 100 * found["std_error"]
        notes += found.attrs["notes"]
    table = pd.concat(columns, axis="columns")
    table.attrs = {"notes": notes}
    return table


def _part(
    title: str, file: str, source: Source, rates: dict[str, pd.DataFrame], findings: list[Finding]
) -> Part:
    printed = _TABLE_2.loc[next(iter(rates.values())).index]
    cells: dict[str, str] = {name: f"{{{name}:.2f}}" for name in VARIANTS}
    cells["error of limited"] = "{limited_std_error:.2f}"
    caption = source.caption(
        "Table 2. Outcomes outside their intervals, in percent, with a standard error clustered "
        "by quarter."
    )
    block, table = beside({"printed": printed, **rates}, caption, cells)
    notes = dict.fromkeys(note for one in rates.values() for note in one.attrs["notes"])
    blocks: list[Block] = [block, *map(Text, notes)]
    return source.part(title, blocks, {file: table}, findings)


def _numbers(rates: pd.DataFrame, where: str = "Table 2", note: str = "") -> list[Finding]:
    return [
        number(
            where,
            f"Failures of {level:.0%} intervals for {series.replace('_', ' ')}, {variant}",
            f"{_TABLE_2[variant][series, level]:.2f}",
            rates[variant][series, level],
            _POINTS,
            note,
        )
        for series, level in rates.index
        for variant in VARIANTS
    ]


def _claims(rates: pd.DataFrame, unfitted: pd.DataFrame) -> list[Finding]:
    """Judge the text's three conclusions by the 90% intervals."""
    growth, premium = ({name: rates[name][one, 0.9] for name in VARIANTS} for one in _SERIES)
    return [
        claim(
            "Table 2",
            "The full model's 90% intervals for consumption growth fail about 10% of the time",
            abs(growth["limited"] - 10) <= _POINTS,
            f"{growth['limited']:.2f}%",
        ),
        claim(
            "Table 2",
            "With unlimited participation, intervals for consumption growth fail far more often",
            growth["unlimited"] > 2 * growth["limited"],
            f"{growth['unlimited']:.2f}%, against {growth['limited']:.2f}%",
            f"The paper has 70.87%. Its parameters give {unfitted['unlimited'][_GROWTH, 0.9]:.2f}% "
            "here, with intervals that include the uncertainty about next quarter's variance.",
        ),
        claim(
            "Table 2",
            "With constant volatility the 90% intervals for the equity premium are further off",
            abs(premium["constant-volatility"] - 10) > abs(premium["limited"] - 10),
            f"{premium['constant-volatility']:.2f}% fail, against {premium['limited']:.2f}%",
            "One path of returns says little about a failure rate: see its standard error.",
        ),
    ]
