"""Tables I to IV and Figures 1 to 4: the sample, the ownership model and the Euler equations."""

from collections.abc import Callable, Iterable, Mapping
from math import nan
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.base.result import Estimate
from lifefolio.replications.result import Finding, Part, beside, claim, number
from lifefolio.replications.semenov.inputs import (
    COEFFICIENTS,
    OBSERVATIONS,
    TABLE_1A,
    TABLE_1B,
    TERMS,
    Inputs,
    Settings,
)
from lifefolio.report.page import Block, Picture, Table, Text, format_cell
from lifefolio.report.study import estimate_tables

# The paper's printed numbers.
TABLE_2_TESTS = pd.DataFrame(
    [(nan, nan, 1112.1543, 0.0, 81.66), (3.1465, 0.0761, 17.4807, 0.8938, 81.62)],
    pd.Index(["SID", "SDD"], name="model"),
    ["j", "j_p_value", "s", "s_p_value", "percent_correct"],
)

_ESTIMATES = ["risk_aversion", "risk_aversion_error", "discount_factor", "discount_factor_error"]
_TABLE_3_ROWS = {
    "M1a": (0.4404, 0.3343, 0.9940, 0.0113, 1.74, 9.95, "(0, 0.06) ∪ (0.09, 9.50)"),
    "M2a": (0.2294, 0.1631, 1.0020, 0.0017, 2.03, 38.37, "(0.22, 9.40)"),
    "M3a": (0.6842, 0.2867, 0.9869, 0.0180, 2.07, 17.40, "(0, 9.40)"),
    "M4a": (0.9533, 0.2281, 0.9765, 0.0189, 2.64, 50.74, "empty"),
    "M1b": (0.6044, 0.5118, 0.9889, 0.0312, 1.67, 12.82, "(0, 7.30)"),
    "M2b": (0.4691, 0.3102, 0.9997, 0.0131, 2.13, 32.85, "(0.20, 6.40)"),
    "M3b": (0.9065, 0.7021, 0.9643, 0.0702, 2.36, 10.14, "(0, 7.20)"),
    "M4b": (1.0429, 0.3141, 0.9599, 0.0346, 3.24, 31.05, "empty"),
    "M1c": (0.6328, 0.3641, 0.9846, 0.0215, 1.78, 10.70, "(0, 0.02) ∪ (0.42, 11.70)"),
    "M2c": (0.4369, 0.2419, 0.9975, 0.0084, 2.03, 19.32, "(0.27, 12.00)"),
    "M3c": (0.7538, 0.3223, 0.9781, 0.0245, 2.01, 10.58, "(0, 11.9)"),
    "M4c": (0.8771, 0.2111, 0.9809, 0.0175, 2.57, 49.33, "empty"),
}
TABLE_3 = pd.DataFrame(
    list(_TABLE_3_ROWS.values()),
    pd.Index(list(_TABLE_3_ROWS), name="model"),
    [*_ESTIMATES, "j", "s", "s_set_59"],
)

TABLE_4 = pd.DataFrame(
    [
        (0.4727, 0.3324, 0.9933, 0.0190, 5.1484, 0.3980, 45.4571, 81.60),
        (0.5515, 0.3783, 0.9879, 0.0263, 5.8363, 0.5590, 54.9898, 81.60),
        (1.9523, 0.5810, 0.7830, 0.1339, 4.6613, 0.4586, 41.7842, 81.62),
        (1.4742, 0.3940, 0.8714, 0.0729, 5.8387, 0.5587, 56.4334, 81.60),
    ],
    pd.Index([f"INSPE{number}" for number in range(1, 5)], name="model"),
    [*_ESTIMATES, "j", "j_p_value", "s", "percent_correct"],
)

Fit = TypeVar("Fit", bound=Estimate[Any])
_SIGNS = {"log_income": 1, "college": 1, "members": -1}  # the text's, in section 3.2.1
_TESTS = {
    "J (p)": "{j:.2f} ({j_p_value:.3f})",
    "S at the estimate (p)": "{s:.2f} ({s_p_value:.3f})",
    "percent correct": "{percent_correct:.2f}",
}
_WEIGHTINGS = {"a": "everyone", "b": "reported holders", "c": "probability weights"}
_PREFERENCES = ("risk_aversion", "discount_factor")
_EULER_CELLS = {
    "γ": "{risk_aversion:.4f} ({risk_aversion_error:.4f})",
    "δ": "{discount_factor:.4f} ({discount_factor_error:.4f})",
    "J": "{j:.2f}",
    "p": "{j_p_value:.3f}",
    "S": "{s:.2f}",
}


class Attempts(Generic[Fit]):
    """The models that were fitted, and why the data refuse the others, by the paper's names."""

    def __init__(self) -> None:
        self.fits: dict[str, Fit] = {}
        self.reasons: dict[str, str] = {}

    def attempt(self, name: str, fit: Callable[..., Fit], *arguments: object) -> None:
        """Keep the estimate, or else the estimator's refusal."""
        try:
            self.fits[name] = fit(*arguments)
        except lf.InputError as error:
            self.reasons[name] = str(error)

    def refusals(self) -> list[Text]:
        """Return each reason once, with the models that it stopped."""
        return [
            Text(f"{names} could not be run. {reason}", warning=True)
            for reason, names in _names_by_text(self.reasons.items()).items()
        ]

    def omission(self) -> str:
        """Name the models that could not be run, with the first one's reason."""
        (first, reason), *others = self.reasons.items()
        if any(other != reason for _, other in others):
            reason = f"{first}: {reason} Their table's section has each one's reason."
        return f"{', '.join(self.reasons)} could not be run. {reason}"

    def notes(self) -> list[Text]:
        """Return each of the estimates' notes once, with the models that it is about."""
        pairs = ((name, note) for name, fit in self.fits.items() for note in fit.notes)
        notes = [Text(f"{names}: {note}") for note, names in _names_by_text(pairs).items()]
        return [*(Text(doubt, warning=True) for doubt in self.doubts()), *notes]

    def doubts(self) -> list[str]:
        """Name the estimates that did not converge."""
        return [f"{name} did not converge." for name, fit in self.fits.items() if not fit.converged]


def _names_by_text(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return {text: ", ".join(each) for text, each in names.items()}


Probits = Attempts[est.OwnershipEstimate]


def table_1(inputs: Inputs, settings: Settings) -> Part:
    """Return the traits of the rows that report assets."""
    rows, source = inputs.reports, inputs.source
    rows = rows.assign(reported=1.0 * (rows["assets"] > settings.threshold))
    counts = rows[TABLE_1A.index.intersection(list(rows.columns))]
    quartiles = (counts.quantile(level) for level in (0.25, 0.5, 0.75))
    columns = counts.mean(), counts.std(), counts.skew(), counts.kurt(), *quartiles
    ours = pd.DataFrame(dict(zip(TABLE_1A.columns, columns, strict=True)))
    moments, panel_a = beside(
        {"printed": TABLE_1A, "ours": ours.rename_axis("trait")},
        source.caption("Table I, panel A. Kurtosis is the excess over a normal's."),
        {name: f"{{{name}:.2f}}" for name in TABLE_1A.columns},
    )
    flags, ones = rows[[name for name in TABLE_1B if name in rows]], pd.Series(TABLE_1B)
    shares = {
        "printed_count": ones,
        "printed_percent": 100 * ones / OBSERVATIONS,
        "our_count": flags.sum(),
        "our_percent": 100 * flags.mean(),
    }
    panel_b = pd.DataFrame(shares, ones.index).rename_axis("trait")
    shown = panel_b.rename(columns=lambda name: name.replace("_", " "))
    formats = {name: ",.0f" if "count" in name else ".2f" for name in shown.columns}
    text = (
        f"{len(rows):,} reports of assets by {rows['household'].nunique():,} households, against "
        f"the paper's {OBSERVATIONS:,} by 37,996. The table describes a sample, and gets "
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
    shown, table = _coefficients(fits, source.caption("Table II. SDD adds leads and lags."))
    ours = pd.DataFrame(
        [_probit_tests(fit) for fit in fits.values()], pd.Index(list(fits), name="model")
    )
    caption = source.caption(
        "Our S is clustered by household. Without leads and lags the model is just identified, "
        "so S is 0 at the estimate, and the printed 1112 cannot be reproduced."
    )
    tests, test_table = beside({"printed": TABLE_2_TESTS, "ours": ours}, caption, _TESTS)
    name, last = list(fits.items())[-1]
    blocks += [shown, tests, *probits.notes()]
    caption = f"Average marginal effects of {name}. A column of 0 and 1 changes from 0 to 1, alone."
    blocks += estimate_tables(last.marginal_effects(), source.caption(caption))
    findings = _sign_findings(last)
    if source.is_simulated and name == "SDD":
        gaps = ((last.params - COEFFICIENTS[name]) / last.std_errors).abs()
        what = "Each coefficient of SDD is within four of our standard errors of the truth"
        evidence = f"the largest gap is {gaps.max():.2f} errors, for {gaps.idxmax()}"
        findings.append(claim("Table II", what, gaps.max() <= 4, evidence))
    elif not absent and not source.is_simulated:
        values, errors = COEFFICIENTS[name], COEFFICIENTS[f"{name}_error"]
        findings += [
            number("Table II", f"{name}: {term}", f"{values[term]:.4f}", ours_, 2 * errors[term])
            for term, ours_ in zip(last.params.index, last.params, strict=True)
        ]
    return source.part(title, blocks, {"table-2": table, "table-2-tests": test_table}, findings)


def _coefficients(fits: Mapping[str, Estimate[Any]], caption: str) -> tuple[Table, pd.DataFrame]:
    """Return each model's printed coefficients and ours, with standard errors."""
    table, shown = pd.DataFrame(index=COEFFICIENTS.index), {}
    for name, fit in fits.items():
        versions = {
            "printed": (COEFFICIENTS[name], COEFFICIENTS[f"{name}_error"]),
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


def _probit_tests(fit: est.OwnershipEstimate) -> dict[str, float | None]:
    found: dict[str, float | None] = {"percent_correct": fit.correctly_predicted()["overall"]}
    if fit.j_test is not None:
        for name, test in {"j": fit.j_test, "s": fit.s_test()}.items():
            found |= {name: test.statistic, f"{name}_p_value": test.p_value}
    return found


def _sign_findings(fit: est.OwnershipEstimate) -> list[Finding]:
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


class Equations(NamedTuple):
    """The fits of both tables, and what was done to the panel for them."""

    two_stage: Attempts[est.EulerEstimate]
    joint: Attempts[est.EulerEstimate]
    notes: list[str]


def fit_equations(inputs: Inputs, probits: Probits, settings: Settings) -> Equations:
    """Fit the twelve models of Table III and the four of Table IV."""
    panel, notes = _with_holders_and_traits(inputs, settings)
    ownership = probits.fits.get("SDD") or probits.fits.get("SID")
    if ownership is not None and "SDD" not in probits.fits:
        notes.append("Probabilities come from SID, since SDD could not be run.")

    def fit(letter: str, instruments: int, joint: bool) -> est.EulerEstimate:
        if inputs.returns is None:
            raise lf.InputError(
                "The folder has no returns.csv, and simulated returns would not be those that the "
                "households met. Add it, with period, stock_return and bond_return."
            )
        if letter == "c" and ownership is None:
            raise lf.InputError("They need the ownership model of Table II.")
        weights: dict[str, str | est.OwnershipEstimate | None] = {"b": "held", "c": ownership}
        return est.euler_gmm(
            panel.dropna(subset=inputs.terms) if letter == "c" else panel,
            inputs.returns,
            probability=weights.get(letter),
            instruments=instruments,
            joint=joint,
            trim=settings.trim,
        )

    equations = Equations(Attempts(), Attempts(), notes)
    for letter in _WEIGHTINGS:
        for chosen in settings.instrument_sets:
            equations.two_stage.attempt(f"M{chosen}{letter}", fit, letter, chosen, False)
    for chosen in settings.instrument_sets:
        equations.joint.attempt(f"INSPE{chosen}", fit, "c", chosen, True)
    return equations


def _with_holders_and_traits(inputs: Inputs, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """Give each row its household's first report, as the paper does, and traits between reports."""
    panel, terms, notes = inputs.panel, inputs.terms, []
    households = panel["household"]
    first = panel["assets"].groupby(households).transform("first")
    held = (first > settings.threshold).astype(float).where(first.notna())
    if lacking := int(panel[terms].isna().any(axis=1).sum()):
        traits = panel[terms].groupby(households).ffill().groupby(households).bfill()
        panel = panel.assign(**{term: traits[term] for term in terms})
        notes.append(
            f"{lacking:,} rows lack a trait, and take the household's last known value, or else "
            f"its first. The {traits.isna().any(axis=1).sum():,} that still lack one are left out "
            "of the models with probability weights."
        )
    return panel.assign(held=held), notes


def table_3(inputs: Inputs, equations: Equations, settings: Settings) -> Part:
    """Return Table III and Figures 1 to 4."""
    source, attempts = inputs.source, equations.two_stage
    title, fits = "Table III and Figures 1 to 4. The Euler equations", attempts.fits
    blocks: list[Block] = [*attempts.refusals()]
    if not fits:
        return source.part(title, blocks, {})
    sets = {name: fit.s_set() for name, fit in fits.items()}
    ours = _euler_table(fits).assign(
        s_set_59=[str(fit.s_set(concentrate="bond")) for fit in fits.values()],
        s_set=[str(each) for each in sets.values()],
    )
    caption = source.caption(
        "Table III. The digit is the instrument set; a weights everyone equally, b the reported "
        "holders, and c everyone by the probability of ownership. S is the continuously updated "
        "statistic at the estimate of γ; ours takes the δ that minimises it."
    )
    versions = {"printed": TABLE_3.loc[list(fits)], "ours": ours}
    estimates, table = beside(versions, caption, _EULER_CELLS)
    caption = source.caption(
        "Table III's 95% S-sets for γ. The paper takes δ from (59), which rejects too often."
    )
    cells = {"δ from (59)": "{s_set_59}", "δ minimises": "{s_set}"}
    blocks += [estimates, beside(versions, caption, cells)[0], *map(Text, equations.notes)]
    blocks += attempts.notes()
    files = {"table-3": table}
    for chosen in settings.instrument_sets:
        if own := {name: each for name, each in sets.items() if name[1] == str(chosen)}:
            titled = {f"{name}, {_WEIGHTINGS[name[2]]}": each for name, each in own.items()}
            caption = f"Figure {chosen}. The S statistic, minimised over δ, with set {chosen}."
            blocks.append(Picture.of(lf.plot_s_set(titled), source.caption(caption)))
            curves = pd.concat({name: each.curve for name, each in own.items()}, names=["line"])
            files[f"figure-0{chosen}"] = curves.to_frame("value").reset_index()
    findings = _euler_findings("Table III", fits, TABLE_3, inputs, settings)
    if source.is_simulated:
        truth = settings.risk_aversion
        missed = [name for name, each in sets.items() if truth not in each]
        text = f"{len(sets) - len(missed)} of {len(sets)} S-sets hold the true γ of {truth:g}."
        blocks.append(Text(f"{text} They share one sample, so they tend to hit or miss together."))
    return source.part(title, blocks, files, findings)


def table_4(inputs: Inputs, equations: Equations, probits: Probits, settings: Settings) -> Part:
    """Return Table IV."""
    source, attempts = inputs.source, equations.joint
    title, fits = "Table IV. The joint estimate", attempts.fits
    blocks: list[Block] = [*attempts.refusals()]
    if not fits:
        return source.part(title, blocks, {})
    ownership = list(probits.fits.values())[-1]
    ours = _euler_table(fits).assign(
        percent_correct=[_percent_correct(ownership, fit) for fit in fits.values()]
    )
    caption = source.caption(
        "Table IV. The digit is the instrument set. Our S minimises over every parameter but γ, "
        "and so has fewer degrees of freedom than the printed one."
    )
    versions = {"printed": TABLE_4.loc[list(fits)], "ours": ours}
    estimates, table = beside(
        versions, caption, _EULER_CELLS | {"correct": "{percent_correct:.2f}%"}
    )
    blocks.append(estimates)
    names = list(fits)
    for pair in (names[start : start + 2] for start in range(0, len(names), 2)):
        caption = source.caption("Table IV's ownership model.")
        blocks.append(_coefficients({name: fits[name] for name in pair}, caption)[0])
    files = {"table-4": table, "table-4-ownership": _coefficients(fits, "")[1]}
    findings = _euler_findings("Table IV", fits, TABLE_4, inputs, settings)
    return source.part(title, [*blocks, *attempts.notes()], files, findings)


def _euler_table(fits: Mapping[str, est.EulerEstimate]) -> pd.DataFrame:
    rows = [
        {
            **{name: fit.params[name] for name in _PREFERENCES},
            **{f"{name}_error": fit.std_errors[name] for name in _PREFERENCES},
            "j": fit.j_test.statistic,
            "j_p_value": fit.j_test.p_value,
            "s": fit.s_test(fit.params["risk_aversion"]).statistic,
            "growth_rates": fit.nobs,
            "dates": fit.dates,
            "converged": fit.converged,
        }
        for fit in fits.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(fits), name="model"))


def _percent_correct(ownership: est.OwnershipEstimate, joint: est.EulerEstimate) -> float:
    probabilities = ownership.chances().at(np.asarray(joint.params[ownership.params.index], float))
    return float(100 * np.mean((probabilities >= 0.5) == ownership.moments.model.outcome))


def _euler_findings(
    where: str,
    fits: Mapping[str, est.EulerEstimate],
    table: pd.DataFrame,
    inputs: Inputs,
    settings: Settings,
) -> list[Finding]:
    """Judge a simulation by its truth, and a real panel by the printed table."""
    findings = []
    for name, fit in fits.items():
        ours, errors = fit.params, fit.std_errors
        if inputs.source.is_simulated:
            gaps = [abs(ours[key] - getattr(settings, key)) / errors[key] for key in _PREFERENCES]
            what = f"{name} is within three standard errors of the true γ and δ"
            evidence = f"gaps of {gaps[0]:.2f} and {gaps[1]:.2f} errors"
            findings.append(claim(where, what, fit.converged and max(gaps) <= 3, evidence))
            continue
        for key in _PREFERENCES:
            value, allowed = table[key][name], 2 * table[f"{key}_error"][name]
            note = f"Our standard error is {errors[key]:.4f}."
            what = f"{name}: {key}"
            findings.append(number(where, what, f"{value:.4f}", ours[key], allowed, note))
        holds = (fit.j_test.p_value or 0) >= 0.05
        findings.append(claim(where, f"J does not reject {name}", holds, f"J = {fit.j_test}"))
    return findings
