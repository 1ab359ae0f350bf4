"""Section 4.1: Table 1, and the Monte Carlo study of the appendix's Figures 1 and 2."""

from collections.abc import Mapping

import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.participation.economy import DEFAULT_ECONOMY, PARAMETERS, Variant
from lifefolio.replications.czellar_garcia_le_grand.inputs import Inputs, Survey
from lifefolio.replications.czellar_garcia_le_grand.settings import Settings
from lifefolio.replications.findings import Finding, number
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Part
from lifefolio.replications.source import Source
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


def printed_economy(variant: str) -> lf.Economy:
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


def estimates(fits: Mapping[str, est.LimitedEstimate], inputs: Inputs) -> Part:
    """Return Table 1."""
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
        blocks += [Heading("Monte Carlo replicates"), *_boxes(main, source)]
        draws = {variant: fit.replicates for variant, fit in fits.items()}
        files["replicates"] = pd.concat(draws, names=["variant"]).reset_index()
    return source.part("4.1. Estimates", blocks, files, _findings(tables["limited"]))


def _beside_printed(variant: str, fit: est.LimitedEstimate) -> pd.DataFrame:
    economy = printed_economy(variant)
    names = pd.Index(economy.free, name="parameter")
    columns = {
        "printed": [economy.params[name] for name in names],
        "printed_std_error": _PRINTED_ERRORS[variant],
        "ours": fit.params[names].to_numpy(),
        "our_std_error": fit.std_errors[names].to_numpy(),
        "weak": names.isin(fit.weak),
    }
    return pd.DataFrame(columns, names)


def _findings(table: pd.DataFrame) -> list[Finding]:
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


def _boxes(fit: est.LimitedEstimate, source: Source) -> list[Block]:
    draws = fit.replicates[fit.replicates["trouble"] == ""]
    if draws.empty:
        return [Text("Every replicate failed, so there is nothing to draw.", warning=True)]
    pictures: list[Block] = []
    for place, names in enumerate(_BOXES, 1):
        figure, panels = new_figure(names, "", columns=6)
        for name, axes in zip(names, panels, strict=True):
            axes.boxplot(draws[name].astype(float), widths=0.5, medianprops={"color": "black"})
            axes.axhline(fit.params[name], color=COLOURS[0], linewidth=1.6)
            axes.set_xticks([])
        caption = (
            f"Figure A{place}. Estimates from {len(draws)} samples drawn at our estimate, which is "
            "the blue line."
        )
        pictures.append(Picture.of(figure, source.caption(caption)))
    return pictures
