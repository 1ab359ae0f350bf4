"""Table I, and the ownership models of Table II."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.base.result import Estimate
from lifefolio.replications.beside import beside
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.result import Part
from lifefolio.replications.semenov import printed
from lifefolio.replications.semenov.attempts import Attempts
from lifefolio.replications.semenov.inputs import TERMS, Inputs
from lifefolio.replications.semenov.settings import Settings
from lifefolio.report.page import Block, Table, Text, format_cell
from lifefolio.report.regression import estimate_tables

Probits = Attempts[est.OwnershipEstimate]
_SIGNS = {"log_income": 1, "college": 1, "members": -1}  # the text's, in section 3.2.1
_TESTS = {
    "J (p)": "{j:.2f} ({j_p_value:.3f})",
    "S at the estimate (p)": "{s:.2f} ({s_p_value:.3f})",
    "percent correct": "{percent_correct:.2f}",
}


def table_1(inputs: Inputs, settings: Settings) -> Part:
    """Return the traits of the rows that report assets."""
    rows, source = inputs.reports, inputs.source
    rows = rows.assign(reported=1.0 * (rows["assets"] > settings.threshold))
    counts = rows[printed.MOMENTS.index.intersection(list(rows.columns))]
    quartiles = (counts.quantile(level) for level in (0.25, 0.5, 0.75))
    columns = counts.mean(), counts.std(), counts.skew(), counts.kurt(), *quartiles
    ours = pd.DataFrame(dict(zip(printed.MOMENTS.columns, columns, strict=True)))
    moments, panel_a = beside(
        {"printed": printed.MOMENTS, "ours": ours.rename_axis("trait")},
        source.caption("Table I, panel A. Kurtosis is the excess over a normal's."),
        {name: f"{{{name}:.2f}}" for name in printed.MOMENTS.columns},
    )
    flags, ones = rows[[name for name in printed.ONES if name in rows]], pd.Series(printed.ONES)
    shares = {
        "printed_count": ones,
        "printed_percent": 100 * ones / printed.OBSERVATIONS,
        "our_count": flags.sum(),
        "our_percent": 100 * flags.mean(),
    }
    panel_b = pd.DataFrame(shares, ones.index).rename_axis("trait")
    shown = panel_b.rename(columns=lambda name: name.replace("_", " "))
    formats = {name: ",.0f" if "count" in name else ".2f" for name in shown.columns}
    text = (
        f"{len(rows):,} reports of assets by {rows['household'].nunique():,} households, against "
        f"the paper's {printed.OBSERVATIONS:,} by 37,996. The table describes a sample, and gets "
        "no verdict."
    )
    caption = source.caption("Table I, panel B. Rows with a 1. Holders of assets are “reported”.")
    blocks: list[Block] = [Text(text), moments, Table.of(shown, caption, formats)]
    files = {"table-1a": panel_a, "table-1b": panel_b.reset_index()}
    return source.part("Table I. The sample", blocks, files)


def fit_probits(inputs: Inputs, settings: Settings) -> Probits:
    """Fit the model with serially independent errors (SID), and with leads and lags (SDD)."""
    reports, terms = inputs.reports, inputs.terms

    def fit(leads_and_lags: tuple[str, ...]) -> est.OwnershipEstimate:
        if not terms:
            raise lf.InputError(f"The panel has none of the traits: {', '.join(TERMS)}.")
        if leads_and_lags and not reports["household"].duplicated().any():
            raise lf.InputError("Leads and lags need a household that reports its assets twice.")
        if absent := [name for name in leads_and_lags if name.split(":")[-1] not in terms]:
            raise lf.InputError(f"Its leads and lags are those of {absent[0]}, which is absent.")
        return est.ownership_model(
            f"assets ~ {' + '.join(terms)}",
            reports,
            variance=inputs.variance,
            threshold=settings.threshold,
            leads_and_lags=leads_and_lags,
        )

    fits: Probits = Attempts()
    fits.attempt("SID", fit, ())
    fits.attempt("SDD", fit, settings.leads_and_lags)
    return fits


def table_2(inputs: Inputs, probits: Probits) -> Part:
    """Return the coefficients, tests and marginal effects."""
    source, fits, title = inputs.source, probits.fits, "Table II. The ownership model"
    blocks: list[Block] = [*probits.refusals()]
    if not fits:
        return source.part(title, blocks, {})
    absent = [term for term in TERMS if term not in inputs.terms]
    if absent:
        text = "so our coefficients are not those of the printed model, and only signs are judged"
        blocks.append(Text(f"The panel lacks {', '.join(absent)}, {text}.", warning=True))
    shown, table = coefficients(fits, source.caption("Table II. SDD adds leads and lags."))
    ours = pd.DataFrame([_tests(fit) for fit in fits.values()], pd.Index(list(fits), name="model"))
    caption = source.caption(
        "Our S is clustered by household. Without leads and lags the model is just identified, "
        "so S is 0 at the estimate, and the printed 1112 cannot be reproduced."
    )
    tests, test_table = beside({"printed": printed.PROBIT_TESTS, "ours": ours}, caption, _TESTS)
    name, last = list(fits.items())[-1]
    blocks += [shown, tests, *probits.notes()]
    caption = f"Average marginal effects of {name}. A column of 0 and 1 changes from 0 to 1, alone."
    blocks += estimate_tables(last.marginal_effects(), source.caption(caption))
    findings = _signs(last)
    if source.is_simulated and name == "SDD":
        gaps = ((last.params - printed.PROBITS[name]) / last.std_errors).abs()
        what = "Each coefficient of SDD is within four of our standard errors of the truth"
        evidence = f"the largest gap is {gaps.max():.2f} errors, for {gaps.idxmax()}"
        findings.append(claim("Table II", what, gaps.max() <= 4, evidence))
    elif not absent and not source.is_simulated:
        values, errors = printed.PROBITS[name], printed.PROBITS[f"{name}_error"]
        findings += [
            number("Table II", f"{name}: {term}", f"{values[term]:.4f}", ours_, 2 * errors[term])
            for term, ours_ in zip(last.params.index, last.params, strict=True)
        ]
    return source.part(title, blocks, {"table-2": table, "table-2-tests": test_table}, findings)


def coefficients(fits: Mapping[str, Estimate[Any]], caption: str) -> tuple[Table, pd.DataFrame]:
    """Return each model's printed coefficients and ours, with standard errors."""
    table, shown = pd.DataFrame(index=printed.PROBITS.index), {}
    for name, fit in fits.items():
        versions = {
            "printed": (printed.PROBITS[name], printed.PROBITS[f"{name}_error"]),
            "ours": (fit.params, fit.std_errors),
        }
        for side, (values, errors) in versions.items():
            key = f"{name.lower()}_{side}"
            table[key], table[f"{key}_error"] = values, errors
            shown[f"{name}, {side}"] = [
                format_cell(None) if pd.isna(value) else f"{value:.4f} ({error:.4f})"
                for value, error in zip(table[key], table[f"{key}_error"], strict=True)
            ]
    rows = list(zip(table.index, *shown.values(), strict=True))
    return Table(["term", *shown], rows, caption, labels=1), table.reset_index()


def _tests(fit: est.OwnershipEstimate) -> dict[str, float | None]:
    found: dict[str, float | None] = {"percent_correct": fit.correctly_predicted()["overall"]}
    if fit.j_test is not None:
        for name, test in {"j": fit.j_test, "s": fit.s_test()}.items():
            found |= {name: test.statistic, f"{name}_p_value": test.p_value}
    return found


def _signs(fit: est.OwnershipEstimate) -> list[Finding]:
    values, errors = fit.params, fit.std_errors
    findings = [
        claim(
            "Table II",
            f"Ownership {'rises' if sign > 0 else 'falls'} with {term}, at the 5% level",
            sign * values[term] > 1.96 * errors[term],
            f"{values[term]:.3f}, with a standard error of {errors[term]:.3f}",
        )
        for term, sign in _SIGNS.items()
        if term in values
    ]
    if fit.j_test is not None:
        what, p_value = "The lead and lag moments are not rejected", fit.j_test.p_value or 0
        findings.append(claim("Table II", what, p_value >= 0.05, f"J = {fit.j_test}"))
    return findings
