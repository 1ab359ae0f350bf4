"""The earnings processes and the portfolio rules: sections 4, 5.1 and 5.3, and Appendix A."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.replications.charts import Chart, chart_tables, points_chart
from lifefolio.replications.galvez.sample import Sample, Settings, printed_and_ours
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Finding, Part, claim, number
from lifefolio.report.page import Block, Picture, Table, Text

Effects = Mapping[str, pd.DataFrame]
"""Average derivatives by ranks of wealth and age, for "eta" and for "wealth"."""

_PERCENTILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_VARIABLES = {"eta": "η", "wealth": "log wealth"}
_MARGINS = {"extensive": "Participation", "latent": "Latent risky share"}
_AGES = (0.1, 0.5, 0.9)
_EDGES = np.linspace(0, 1, 21)
_TABLE_4 = {
    "latent share": (0.001, 0.019, 0.076, 0.293, 0.773),
    "non-participants, low wealth": (0.63, 5.58, 47.53, 194.89, 475.93),
    "non-participants, median wealth": (3.41, 30.05, 256.06, 1_409.98, 2_563.84),
    "non-participants, high wealth": (13.06, 114.97, 979.84, 4_017.56, 9_810.93),
    "participants, low wealth": (2.86, 25.15, 214.37, 878.96, 2_146.43),
    "participants, median wealth": (10.75, 94.61, 806.22, 3_305.69, 8_072.52),
    "participants, high wealth": (39.77, 350.07, 2_983.25, 12_232.06, 29_870.72),
}
_TABLE_A = {
    "persistence": (0.8784, 0.0987),
    "transitory_sd": (0.2333, 0.0550),
    "initial_sd": (0.3148, 0.0666),
    "persistent_sd": (0.1968, 0.0365),
}
_RANK_INDEX = pd.Index(_PERCENTILES, name="rank")
_COPIES = 10


class Fits(NamedTuple):
    """The two earnings processes, and the rules by each of three methods."""

    canonical: est.EarningsEstimate
    nonlinear: est.EarningsEstimate
    selection: est.RulesEstimate
    censored: est.RulesEstimate
    tobit: est.RulesEstimate

    def named(self) -> Mapping[str, est.EarningsEstimate | est.RulesEstimate]:
        """Return each estimate by its method's name."""
        return {fit.method: fit for fit in self}


def fit_all(sample: Sample, settings: Settings, options: Options) -> Fits:
    """Fit everything. Only the two nonlinear rules are bootstrapped, as in Appendix F."""
    data = sample.data
    shared: dict[str, Any] = {"wave": "wave", "sweeps": settings.sweeps, "seed": settings.seed}
    canonical = est.fit_earnings(data, "canonical", wave="wave")
    nonlinear = est.fit_earnings(
        data,
        "nonlinear",
        iterations=settings.earnings_iterations,
        executor=options.executor,
        **shared,
    )
    shared["controls"] = sample.controls
    tobit = est.portfolio_rules(
        data, canonical, method="tobit", iterations=settings.tobit_iterations, **shared
    )
    shared["iterations"] = settings.rule_iterations
    if options.bootstrap is not None:
        shared |= {"bootstrap": options.bootstrap, "bootstrap_kind": "parametric"}
        shared |= {"executor": options.executor}
    shifter = "college" if sample.source.is_simulated else None  # it moves the model's cost alone
    selection = est.portfolio_rules(
        data, nonlinear, human_wealth="human_wealth", excluded=shifter, **shared
    )
    censored = est.portfolio_rules(data, nonlinear, method="buchinsky-hahn", **shared)
    return Fits(canonical, nonlinear, selection, censored, tobit)


def estimation_part(sample: Sample, fits: Fits, settings: Settings) -> Part:
    """Section 4: report the settings, and each estimate's convergence and notes."""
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
    if sample.source.is_simulated:
        excluded += ", and college, which shifts the model's cost"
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
    return sample.part("4. Estimation", blocks, tables=chains)


def average_derivatives(fit: est.RulesEstimate) -> Effects:
    """Return the derivatives that the figures show."""
    return {name: fit.derivatives(name, _PERCENTILES, _AGES) for name in _VARIABLES}


def derivatives_part(sample: Sample, fit: est.RulesEstimate, effects: Effects) -> Part:
    """Section 5.1: return Figures 3 to 5."""
    blocks = derivative_figures(sample, effects, ("3", "4"))
    density, shares = implied_share_figure(sample, fit, "5")
    blocks.append(
        Text(
            "These derivatives hold last wave's lifetime wealth fixed. It is built on last wave's "
            "earnings, so it can take up the effect of η on participation. Figure F1 has no such "
            "variable."
        )
    )
    rates = 100 * shares.loc[["participation"]].iloc[0]
    findings = [
        *_derivative_findings(effects),
        number("Section 5.1", "Observed participation, %", "57.03", rates["observed"], 5),
        number("Section 5.1", "Implied participation, %", "57.28", rates["implied"], 5),
        claim(
            "Section 5.1",
            "Implied participation is within two points of the observed",
            abs(rates["implied"] - rates["observed"]) < 2,
            f"{rates['implied']:.2f}% against {rates['observed']:.2f}%",
        ),
    ]
    title, tables = "5.1. Average derivative effects", {"implied-shares": shares.reset_index()}
    return sample.part(title, [*blocks, *density], findings, tables)


def bands_part(sample: Sample, selection: Effects, censored: Effects) -> Part:
    """Return Figures F11 to F14, or say how to get them."""
    title = "Appendix F. Bootstrap bands"
    if "extensive_lower" not in selection["eta"]:
        note = Text("Figures F11 to F14 need a bootstrap. The paper's is --bootstrap 100.")
        return sample.part(title, [note])
    blocks = derivative_figures(sample, selection, ("F11", "F12"), "Arellano-Bonhomme")
    blocks += derivative_figures(sample, censored, ("F13", "F14"), "Buchinsky-Hahn")
    return sample.part(title, blocks)


def derivative_figures(
    sample: Sample, effects: Effects, labels: tuple[str, str], banded_method: str = ""
) -> list[Block]:
    """Draw the derivatives in η and in wealth."""
    blocks: list[Block] = []
    for label, (variable, name) in zip(labels, _VARIABLES.items(), strict=True):
        by_age = {
            f"age at rank {age}": pd.DataFrame(effects[variable].xs(age, level="age_rank"))
            for age in _AGES
        }
        pair = [
            points_chart(
                label + letter, f"{title}, in {name}", by_age, key, bands=bool(banded_method)
            )
            for letter, (key, title) in zip("ab", _MARGINS.items(), strict=True)
        ]
        caption = f"Average derivatives, in percentage points for a unit of {name}."
        if banded_method:
            caption += f" {banded_method}, with pointwise 95% bands from a parametric bootstrap."
        blocks.append(sample.picture(pair, "rank of wealth", caption))
    return blocks


def implied_share_figure(
    sample: Sample, fit: est.RulesEstimate, label: str
) -> tuple[list[Block], pd.DataFrame]:
    """Set the shares that the rules imply beside the observed ones."""
    drawn = pd.concat([fit.simulate(seed=seed) for seed in range(20)])
    middles, lines = pd.Index((_EDGES[1:] + _EDGES[:-1]) / 2, name="share"), {}
    for name, rows in (("observed", fit.observed()), ("implied", drawn)):
        counts = np.histogram(rows["share"][rows["share"] > 0], _EDGES)[0]
        lines[name] = pd.Series(counts / len(rows) / np.diff(_EDGES), middles)
    chart = Chart(label, "Density of the risky share", lines)
    shares = fit.implied_shares().rename_axis("statistic")
    caption = "The mass at zero is not drawn, so each area is the rate of participation."
    blocks: list[Block] = [
        sample.picture([chart], "risky share", caption),
        Table.of(shares, sample.source.caption("Participation, and the participants' shares.")),
    ]
    return blocks, shares


def _derivative_findings(effects: Effects) -> list[Finding]:
    eta, wealth = (100 * effects[name] for name in _VARIABLES)
    by_age = eta["latent"].groupby("age_rank").mean()
    others = eta["extensive"][[rank > 0.3 or age > 0.1 for rank, age in eta.index]]
    positive = (
        ("Figure 3", "η raises participation, except for the young with little wealth", others),
        ("Figure 4", "Wealth raises participation", wealth["extensive"]),
        ("Figure 4", "Wealth raises the latent share", wealth["latent"]),
    )
    return [
        number("Figure 3", "Largest effect on participation, points", "5", others.max(), 1.25),
        claim(
            "Figure 3",
            "η raises the latent share of the young, and lowers that of the old",
            by_age.iloc[0] > 0 > by_age.iloc[-1],
            f"{by_age.iloc[0]:.2f} and {by_age.iloc[-1]:.2f} points",
        ),
        *(
            claim(where, what, cells.min() > 0, f"{cells.min():.2f} to {cells.max():.2f} points")
            for where, what, cells in positive
        ),
    ]


def costs_part(sample: Sample, fit: est.RulesEstimate) -> Part:
    """Section 5.3: return Table 4, the bounds on the cost of participation."""
    bounds = fit.cost_bounds(premium=0.04)
    shares = bounds["share"].groupby("quantile").first()
    ours = pd.DataFrame(
        [shares.to_numpy(), *bounds["cost"].unstack("quantile").to_numpy()],
        index=list(_TABLE_4),
        columns=[f"quantile {rank}" for rank in shares.index],
    )
    caption = "Table 4. 4% of wealth times the latent share, at ranks 0.1, 0.5 and 0.9 of wealth."
    block, table = printed_and_ours(ours, _TABLE_4, sample.source.caption(caption))
    percents = 100 * bounds["cost"] / bounds["wealth"]
    finding = claim(
        "Table 4",
        "Costs lie between 0 and 2% of wealth",
        percents.max() <= 2,
        f"{percents.min():.2f}% to {percents.max():.2f}%",
        "The printed table's own last column is 3% of wealth.",
    )
    note = Text(
        "The printed first row does not give the others, and 1,409.98 is out of line with its "
        "neighbours, so no cell gets a verdict."
    )
    title = "5.3. The costs of participation"
    return sample.part(title, [block, note], [finding], {"table-4": table})


def earnings_part(sample: Sample, fits: Fits, settings: Settings) -> Part:
    """Appendix A: set each process's simulated earnings beside the observed ones."""
    observed, nonlinear, canonical = (
        est.quantile_autoregression(panel, wave="wave")
        for panel in (
            fits.nonlinear.observed(),
            fits.nonlinear.simulate(_COPIES, seed=settings.seed),
            fits.canonical.simulate(_COPIES, seed=settings.seed),
        )
    )
    surfaces: dict[str, tuple[str, Dynamics]] = {
        "A1a": ("Earnings in the sample", observed),
        "A1b": ("Earnings from the nonlinear process", nonlinear),
        "A1c": ("Earnings from the canonical process", canonical),
        "A1d": ("The persistent component η", fits.nonlinear),
    }
    persistence = [Chart(at, title, _persistence(each)) for at, (title, each) in surfaces.items()]
    titled = {f"Figure {at}. {title}": each for at, (title, each) in surfaces.items()}
    of_eta = _skewness(fits.nonlinear)
    both = {"sample": _skewness(observed), "nonlinear process": _skewness(nonlinear)}
    skewness = [
        Chart("A2a", "Earnings", both),
        Chart("A2b", "The persistent component η", {"nonlinear process": of_eta}),
    ]
    table = pd.DataFrame(_TABLE_A, index=["printed", "printed error"]).T.rename_axis("parameter")
    table = table.assign(ours=fits.canonical.params, **{"our error": fits.canonical.std_errors})
    blocks: list[Block] = [
        Table.of(table, sample.source.caption("The canonical process, over one wave.")),
        Picture.of(lf.plot_persistence(titled), sample.source.caption("Persistence per wave.")),
        sample.picture(skewness, "rank in the last wave", "Conditional skewness.", True),
    ]
    seen, flexible, linear = (pd.DataFrame(chart.lines).to_numpy() for chart in persistence[:3])
    gaps = np.abs(flexible - seen).mean(), np.abs(linear - seen).mean()
    corners = fits.nonlinear.persistence([0.1, 0.9, 0.1, 0.9], [0.1, 0.9, 0.9, 0.1])
    findings = [
        *(
            number("Appendix A.1", name, f"{value:.4f}", fits.canonical.params[name], error)
            for name, (value, error) in _TABLE_A.items()
        ),
        claim(
            "Figure A1",
            "The nonlinear process fits the persistence of earnings better than the canonical",
            gaps[0] < gaps[1],
            f"a mean gap of {gaps[0]:.3f}, against {gaps[1]:.3f}",
        ),
        claim(
            "Figure A1",
            "A low earner's good shock and a high earner's bad one lower the persistence of η",
            corners[2:].max() < corners[:2].min(),
            "{2:.2f} and {3:.2f}, against {0:.2f} and {1:.2f} in the other corners".format(
                *corners
            ),
        ),
        claim(
            "Figure A2",
            "η is skewed to the right for low earners, and to the left for high ones",
            of_eta.iloc[0] > 0 > of_eta.iloc[-1],
            f"{of_eta.iloc[0]:.2f} and {of_eta.iloc[-1]:.2f}",
        ),
    ]
    tables = chart_tables(persistence) | {"table-A": table.reset_index()}
    return sample.part("Appendix A. Earnings", blocks, findings, tables)


def _persistence(dynamics: Dynamics) -> dict[str, "pd.Series[float]"]:
    return {
        f"shock at {shock}": pd.Series(dynamics.persistence(_PERCENTILES, shock), _RANK_INDEX)
        for shock in _PERCENTILES[::2]
    }


def _skewness(dynamics: Dynamics) -> "pd.Series[float]":
    return pd.Series(dynamics.skewness(_PERCENTILES), _RANK_INDEX, dtype=float)
