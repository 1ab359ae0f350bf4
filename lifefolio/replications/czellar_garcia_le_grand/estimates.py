"""Sections 4.1 and 4.2: the estimates (Table 1, Figures A1 and A2), and their predictions."""

from collections.abc import Mapping

import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.errors import capture_warnings
from lifefolio.estimation.participation.economy import DEFAULT_ECONOMY, PARAMETERS, Variant
from lifefolio.replications.czellar_garcia_le_grand.inputs import Inputs, Settings, Survey
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Finding, Part, Source, beside, claim, number
from lifefolio.report.page import Block, Heading, Picture, Table, Text
from lifefolio.report.style import COLOURS, new_figure

VARIANTS: tuple[Variant, ...] = ("limited", "unlimited", "constant-volatility")
# In the order of each variant's free parameters: β, γ, κ, ψ, σ; the slopes; income; returns.
_PRINTED_ERRORS = {
    "limited": (
        *(0.1053, 0.0175, 0.0380, 1.0759, 0.2230, 0.5485, 35.7051, 4.1380, 9.9495),
        *(2.3190, 0.1067, 0.3452, 0.5340, 0.1519, 0.1151, 0.7117, 0.0155),
        *(0.0005, 0.0003, 0.0003, 2.3790, 0.0007, 0.1124, 0.0014),
    ),
    "unlimited": (
        *(0.0761, 0.1997, 5.6781, 1.5050, 0.0767),
        *(0.0005, 0.0002, 0.0002, 7.4938, 0.0013, 0.2078, 0.0013),
    ),
    "constant-volatility": (
        *(0.0062, 0.0019, 0.0028, 0.2267, 0.2930, 0.7026),
        *(0.0253, 0.0239, 0.0424, 0.0991, 0.2003, 0.1480, 0.4169, 0.0092),
        *(0.0005, 0.0003, 0.0003, 1.9228, 0.0005),
    ),
}
_WELL_IDENTIFIED = (
    *("bond_slope", "stock_slope"),
    *("income_intercept", "income_persistence", "income_sd"),
)
_HEADINGS = {"printed_std_error": "its error", "our_std_error": "our error", "weak": "identified"}
_BOXES = (  # as the appendix groups them
    (*PARAMETERS[:9], *PARAMETERS[12:15]),
    (*PARAMETERS[15:20], *PARAMETERS[9:12], *PARAMETERS[20:]),
)
_SERIES = _GROWTH, _PREMIUM = "consumption_growth", "equity_premium"
_TABLE_2 = pd.DataFrame(
    [(11.94, 70.87, 10.25), (7.01, 64.32, 6.04), (9.85, 11.36, 14.39), (6.82, 8.33, 10.61)],
    pd.MultiIndex.from_product([_SERIES, (0.9, 0.95)], names=["series", "level"]),
    list(VARIANTS),
)
_TOLERANCE = 2.0  # of a failure rate, in points
_FITTED, _UNFITTED = "ours, fitted", "ours, at Table 1"


def _printed_economy(variant: str) -> lf.Economy:
    """Return one column of Table 1."""
    return lf.load_economy(DEFAULT_ECONOMY + ("" if variant == "limited" else f"-{variant}"))


def fit_variants(
    survey: Survey, settings: Settings, options: Options
) -> dict[str, est.LimitedEstimate]:
    """Estimate the three columns of Table 1."""
    return {
        variant: est.limited_participation(
            survey.panel,
            survey.returns,
            variant=variant,
            bootstrap=options.bootstrap,
            seed=settings.seed,
            executor=options.executor,
        )
        for variant in VARIANTS
    }


def table_1(fits: Mapping[str, est.LimitedEstimate], inputs: Inputs) -> Part:
    """Return the section on the estimates."""
    source = inputs.survey.source
    blocks: list[Block] = []
    if inputs.extract:
        text = (
            f"{inputs.files['cex_panel']} is taken as an extract, and is not fitted: a fit learns "
            "from how growth moves with returns over many quarters. Give those as panel.csv."
        )
        blocks.append(Text(text))
    tables = {variant: _beside_printed(variant, fit) for variant, fit in fits.items()}
    if source.is_simulated:
        text = (
            "The first column of the printed table is the truth here. The other two variants are "
            "fitted to the same simulation, so their printed values, from the CEX, are no target."
        )
        blocks.append(Text(text))
    for variant, fit in fits.items():
        shown = tables[variant].dropna(axis="columns", how="all").copy()
        shown["weak"] = shown["weak"].map({True: "weakly", False: ""})
        blocks += [
            Heading(fit.method),
            Table.of(shown.rename(columns=_HEADINGS), source.caption("Table 1.")),
        ]
        notes = [note for note in fit.notes if "bootstrap=" not in note]  # a script's option
        blocks += [Text(note, warning=not fit.converged) for note in notes]
        caption = source.caption("The reduced form, with first-order errors.")
        blocks.append(Table.of(fit.reduced_form, caption, folded=True))
    files = {"table-1": pd.concat(tables, names=["variant"]).reset_index()}
    reduced = {variant: fit.reduced_form for variant, fit in fits.items()}
    files["reduced-form"] = pd.concat(reduced, names=["variant"]).reset_index()
    main = fits["limited"]
    if main.replicates.empty:
        text = "Standard errors, and the appendix's Figures 1 and 2, need --bootstrap 100."
        blocks.append(Text(text))
    else:
        blocks += [Heading("Monte Carlo replicates"), *_box_plots(main, source)]
        draws = {variant: fit.replicates for variant, fit in fits.items()}
        files["replicates"] = pd.concat(draws, names=["variant"]).reset_index()
    return source.part("4.1. Estimates", blocks, files, _table_1_findings(tables["limited"]))


def _beside_printed(variant: str, fit: est.LimitedEstimate) -> pd.DataFrame:
    economy = _printed_economy(variant)
    names = pd.Index(economy.free, name="parameter")
    columns = {
        "printed": [economy.params[name] for name in names],
        "printed_std_error": _PRINTED_ERRORS[variant],
        "ours": fit.params[names].to_numpy(),
        "our_std_error": fit.std_errors[names].to_numpy(),
        "weak": names.isin(fit.weak),
    }
    return pd.DataFrame(columns, names)


def _table_1_findings(table: pd.DataFrame) -> list[Finding]:
    """Judge what one sample determines: five parameters, and each type's spread of growth."""
    printed, ours, errors = (table[name] for name in ("printed", "ours", "printed_std_error"))
    findings = [
        number("Table 1", name, f"{printed[name]:.4f}", ours[name], 4 * errors[name])
        for name in _WELL_IDENTIFIED
    ]
    for kind in "bs":
        theirs, found = (one[f"sigma_{kind}"] / one[f"gamma_{kind}"] for one in (printed, ours))
        what = f"sigma_{kind} / gamma_{kind}"
        findings.append(number("Table 1", what, f"{theirs:.3f}", found, round(theirs / 10, 3)))
    return findings


def _box_plots(fit: est.LimitedEstimate, source: Source) -> list[Block]:
    draws = fit.replicates[fit.replicates["trouble"] == ""]
    if draws.empty:
        return [Text("Every replicate failed, so there is nothing to draw.", warning=True)]
    pictures: list[Block] = []
    for label, names in zip(("A1", "A2"), _BOXES, strict=True):
        figure, panels = new_figure(names, "", columns=6)
        for name, axes in zip(names, panels, strict=True):
            axes.boxplot(draws[name].astype(float), widths=0.5, medianprops={"color": "black"})
            axes.axhline(fit.params[name], color=COLOURS[0], linewidth=1.6)
            axes.set_xticks([])
        caption = (
            f"Figure {label}. Estimates from {len(draws)} samples drawn at our estimate, which is "
            "the blue line."
        )
        pictures.append(Picture.of(figure, source.caption(caption)))
    return pictures


def table_2(inputs: Inputs, fits: Mapping[str, est.LimitedEstimate]) -> list[Part]:
    """Return Table 2 for the fitted panel, and for any real data that were not fitted."""
    printed: dict[str, lf.Economy] = {variant: _printed_economy(variant) for variant in VARIANTS}
    survey = inputs.survey
    rates = {
        _FITTED: _failure_rates({variant: fit.economy for variant, fit in fits.items()}, survey),
        _UNFITTED: _failure_rates(printed, survey),
    }
    findings = _rate_claims(rates[_FITTED], rates[_UNFITTED])
    if not survey.source.is_simulated:
        findings += _rate_findings(rates[_FITTED])
    parts = [_table_2_part("4.2. Predictions", "table-2", survey.source, rates, findings)]
    if survey.source.is_simulated and not inputs.returns_source.is_simulated:
        # The premium's intervals take only their dates from a panel.
        dates = inputs.returns[["period"]].assign(household=1, consumption=1.0, income=1.0)
        found = _failure_rates(printed, Survey(dates, inputs.returns, inputs.returns_source))
        found = found.loc[[_PREMIUM]]
        title = "4.2. Predictions of real returns"
        note = f"One quarter is {100 / (len(inputs.returns) - 1):.2f} points."
        source, findings = inputs.returns_source, _rate_findings(found, note=note)
        parts.append(_table_2_part(title, "table-2-returns", source, {_UNFITTED: found}, findings))
    if extract := inputs.extract:
        found = _failure_rates(printed, extract).loc[[_GROWTH]]
        title = "4.2. Predictions in the extract"
        findings = _rate_findings(
            found, "Table 2 (extract)", "The extract is not the paper's sample."
        )
        parts.append(
            _table_2_part(title, "table-2-extract", extract.source, {_UNFITTED: found}, findings)
        )
    return parts


def _failure_rates(economies: Mapping[str, lf.Economy], survey: Survey) -> pd.DataFrame:
    """Return each variant's failure rates and their standard errors, in percent."""
    columns, notes = {}, []
    for variant, economy in economies.items():
        with capture_warnings():  # each variant would repeat them, and the report has them
            found = est.failure_rates(economy, survey.panel, survey.returns)
        columns[variant] = 100 * found["failure_rate"]
        columns[f"{variant}_std_error"] = 100 * found["std_error"]
        notes += found.attrs["notes"]
    table = pd.concat(columns, axis="columns")
    table.attrs = {"notes": notes}
    return table


def _table_2_part(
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


def _rate_findings(rates: pd.DataFrame, where: str = "Table 2", note: str = "") -> list[Finding]:
    return [
        number(
            where,
            f"Failures of {level:.0%} intervals for {series.replace('_', ' ')}, {variant}",
            f"{_TABLE_2[variant][series, level]:.2f}",
            rates[variant][series, level],
            _TOLERANCE,
            note,
        )
        for series, level in rates.index
        for variant in VARIANTS
    ]


def _rate_claims(rates: pd.DataFrame, unfitted: pd.DataFrame) -> list[Finding]:
    """Judge the text's three conclusions by the 90% intervals."""
    growth, premium = ({name: rates[name][one, 0.9] for name in VARIANTS} for one in _SERIES)
    return [
        claim(
            "Table 2",
            "The full model's 90% intervals for consumption growth fail about 10% of the time",
            abs(growth["limited"] - 10) <= _TOLERANCE,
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
