"""The Euler equations: in two stages (Table III, Figures 1 to 4), and jointly (Table IV)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.replications.beside import beside
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.result import Part
from lifefolio.replications.semenov import printed
from lifefolio.replications.semenov.attempts import Attempts
from lifefolio.replications.semenov.inputs import Inputs
from lifefolio.replications.semenov.probits import Probits, coefficients
from lifefolio.replications.semenov.settings import Settings
from lifefolio.report.page import Block, Picture, Text

Fits = Attempts[est.EulerEstimate]
_PANELS = {"a": "everyone", "b": "reported holders", "c": "probability weights"}
_PREFERENCES = ("risk_aversion", "discount_factor")
_CELLS = {
    "γ": "{risk_aversion:.4f} ({risk_aversion_error:.4f})",
    "δ": "{discount_factor:.4f} ({discount_factor_error:.4f})",
    "J": "{j:.2f}",
    "p": "{j_p_value:.3f}",
    "S": "{s:.2f}",
}


class Equations(NamedTuple):
    """The fits of both tables, and what was done to the panel for them."""

    two_stage: Fits
    joint: Fits
    notes: list[str]


def fit_equations(inputs: Inputs, probits: Probits, settings: Settings) -> Equations:
    """Fit the twelve models of Table III and the four of Table IV."""
    panel, notes = _completed(inputs, settings)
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

    found = Equations(Attempts(), Attempts(), notes)
    for letter in _PANELS:
        for chosen in settings.instrument_sets:
            found.two_stage.attempt(f"M{chosen}{letter}", fit, letter, chosen, False)
    for chosen in settings.instrument_sets:
        found.joint.attempt(f"INSPE{chosen}", fit, "c", chosen, True)
    return found


def _completed(inputs: Inputs, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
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


def table_3(inputs: Inputs, found: Equations, settings: Settings) -> Part:
    """Return Table III and Figures 1 to 4."""
    source, attempts = inputs.source, found.two_stage
    title, fits = "Table III and Figures 1 to 4. The Euler equations", attempts.fits
    blocks: list[Block] = [*attempts.refusals()]
    if not fits:
        return source.part(title, blocks, {})
    sets = {name: fit.s_set() for name, fit in fits.items()}
    ours = _summary(fits).assign(
        s_set_59=[str(fit.s_set(concentrate="bond")) for fit in fits.values()],
        s_set=[str(each) for each in sets.values()],
    )
    caption = source.caption(
        "Table III. The digit is the instrument set; a weights everyone equally, b the reported "
        "holders, and c everyone by the probability of ownership. S is the continuously updated "
        "statistic at the estimate of γ; ours takes the δ that minimises it."
    )
    versions = {"printed": printed.EULER.loc[list(fits)], "ours": ours}
    estimates, table = beside(versions, caption, _CELLS)
    caption = source.caption(
        "Table III's 95% S-sets for γ. The paper takes δ from (59), which rejects too often."
    )
    cells = {"δ from (59)": "{s_set_59}", "δ minimises": "{s_set}"}
    blocks += [estimates, beside(versions, caption, cells)[0], *map(Text, found.notes)]
    blocks += attempts.notes()
    files = {"table-3": table}
    for chosen in settings.instrument_sets:
        if own := {name: each for name, each in sets.items() if name[1] == str(chosen)}:
            titled = {f"{name}, {_PANELS[name[2]]}": each for name, each in own.items()}
            caption = f"Figure {chosen}. The S statistic, minimised over δ, with set {chosen}."
            blocks.append(Picture.of(lf.plot_s_set(titled), source.caption(caption)))
            curves = pd.concat({name: each.curve for name, each in own.items()}, names=["line"])
            files[f"figure-0{chosen}"] = curves.to_frame("value").reset_index()
    findings = _findings("Table III", fits, printed.EULER, inputs, settings)
    if source.is_simulated:
        truth = settings.risk_aversion
        missed = [name for name, each in sets.items() if truth not in each]
        text = f"{len(sets) - len(missed)} of {len(sets)} S-sets hold the true γ of {truth:g}."
        blocks.append(Text(f"{text} They share one sample, so they tend to hit or miss together."))
    return source.part(title, blocks, files, findings)


def table_4(inputs: Inputs, found: Equations, probits: Probits, settings: Settings) -> Part:
    """Return Table IV."""
    source, attempts = inputs.source, found.joint
    title, fits = "Table IV. The joint estimate", attempts.fits
    blocks: list[Block] = [*attempts.refusals()]
    if not fits:
        return source.part(title, blocks, {})
    ownership = list(probits.fits.values())[-1]
    ours = _summary(fits).assign(
        percent_correct=[_percent_correct(ownership, fit) for fit in fits.values()]
    )
    caption = source.caption(
        "Table IV. The digit is the instrument set. Our S minimises over every parameter but γ, "
        "and so has fewer degrees of freedom than the printed one."
    )
    versions = {"printed": printed.JOINT.loc[list(fits)], "ours": ours}
    estimates, table = beside(versions, caption, _CELLS | {"correct": "{percent_correct:.2f}%"})
    blocks.append(estimates)
    names = list(fits)
    for pair in (names[start : start + 2] for start in range(0, len(names), 2)):
        caption = source.caption("Table IV's ownership model.")
        blocks.append(coefficients({name: fits[name] for name in pair}, caption)[0])
    files = {"table-4": table, "table-4-ownership": coefficients(fits, "")[1]}
    findings = _findings("Table IV", fits, printed.JOINT, inputs, settings)
    return source.part(title, [*blocks, *attempts.notes()], files, findings)


def _summary(fits: Mapping[str, est.EulerEstimate]) -> pd.DataFrame:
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
    chances = ownership.chances().at(np.asarray(joint.params[ownership.params.index], float))
    return float(100 * np.mean((chances >= 0.5) == ownership.moments.model.outcome))


def _findings(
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
