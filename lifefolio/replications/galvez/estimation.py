"""Section 4: how each estimate went."""

from lifefolio.replications.galvez.fits import Fits
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import Settings
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Table, Text


def estimation(sample: Sample, fits: Fits, settings: Settings) -> Part:
    """Report the settings, and each estimate's convergence and notes."""
    rows = [
        (
            name,
            "yes" if fit.converged else "no",
            f"{fit.nobs:,}",
            fit.facts().get("Acceptance", "-"),
        )
        for name, fit in fits.named().items()
    ]
    excluded = "last wave's log lifetime wealth"
    excluded += ", and college, which shifts the model's cost" * sample.source.is_simulated
    blocks: list[Block] = [
        Text(
            f"We run {settings.earnings_iterations} iterations for earnings, "
            f"{settings.rule_iterations} for the rules and {settings.tobit_iterations} for the "
            f"Tobit, of {settings.sweeps} sweeps each, and "
            f"{settings.paths:,} paths for a response. The paper runs 200 iterations of 200 sweeps "
            "for the rules, and 250,000 paths."
        ),
        Text(
            f"Controls in the rules: {sample.controls or 'none'}. Excluded from the share in the "
            f"selection model: {excluded}. Its copula parameter is {fits.selection.rho:.2f}."
        ),
        Table(("Estimate", "Converged", "Rows", "Acceptance"), rows, sample.source.text, labels=2),
    ]
    blocks += [
        Text(f"{name}. {' '.join(fit.notes)}", warning=not fit.converged)
        for name, fit in fits.named().items()
        if fit.notes
    ]
    chains = {
        f"chains-{name}": getattr(fits, name).chains.reset_index() for name in Fits._fields[1:]
    }
    return sample.part("4. Estimation", blocks, [], [], chains)
