"""The fitted semi-structural model: average derivatives, impulse responses and cost bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base.bootstrap import percentile_ends
from lifefolio.estimation.base.checks import flag, fraction, one_of
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.earnings.process import ROW_BYTES
from lifefolio.estimation.holdings.model import Choice, Rules, joint_cdf
from lifefolio.estimation.holdings.panel import Panel, State
from lifefolio.estimation.holdings.simulator import Simulator
from lifefolio.estimation.regression.quantiles import checked_quantiles

VARIABLES = ("eta", "epsilon", "wealth")

_EFFECTS = ("extensive", "intensive", "total", "latent", "mean_share")
_RANKS = (0.1, 0.3, 0.5, 0.7, 0.9)
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_GROUPS = {"all": [0, 1], "participants": [0], "non_participants": [1]}
_STREAM = 3200
_AVERAGED_SITES = 1000
_STEP = 1e-5  # of a finite difference in the propensity


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RulesEstimate(Estimate["pd.Series[float]"]):
    """After a bootstrap, each table's column `x` comes with `x_lower` and `x_upper`, a 95% band."""

    chains: pd.DataFrame
    """Summaries of the parameters by iteration."""
    acceptance: float
    quantiles: tuple[float, ...]
    """The knots of the portfolio rule."""
    _rules: Rules
    _panel: Panel
    _eta: Floats
    _replicates: tuple[Rules, ...]

    @property
    def rho(self) -> float | None:
        """The Gaussian copula's parameter. Below 0, holders want more stocks than the others."""
        return self._rules.choice.rho

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {"Households": f"{self._panel.waves.households[-1] + 1:,}"}
        facts |= {} if self.rho is None else {"rho": f"{self.rho:.3f}"}
        return facts | {"Acceptance": f"{self.acceptance:.0%}"}

    def headline(self) -> pd.DataFrame:
        """Return ρ and the average derivatives over the sample, in the form of `table`.

        A summary shows these. `table` has every coefficient.
        """
        state, fits = self._state, (self._rules, *self._replicates)
        own, *drawn = (headline_statistics(rules, state) for rules in fits)
        draws, names = pd.DataFrame(drawn, columns=list(own), dtype=float), list(own)
        columns = {"estimate": pd.Series(own), "std_error": draws.std()}
        columns |= {"lower": draws.quantile(0.025), "upper": draws.quantile(0.975)}
        return pd.DataFrame(columns, pd.Index(names, name="term"))

    def _shown(self) -> pd.DataFrame:
        return self.headline()

    def derivatives(
        self,
        variable: str = "eta",
        wealth_ranks: ArrayLike | None = _RANKS,
        age_ranks: ArrayLike | None = _RANKS,
    ) -> pd.DataFrame:
        """Return the average derivatives in "eta", "epsilon" or log "wealth".

        Wealth and age are set to each pair of their ranks in the sample, or with None left as they
        are. The columns are of participation (`extensive`), of the holders' share (`intensive`),
        of both together (`total`), of everybody's `latent` share, and of the `mean_share`.
        """
        one_of("variable", variable, VARIABLES)
        state, sites = self._state, self._panel.choice_sites
        wealths = _levels(self._panel.wealth[sites], state.wealth, wealth_ranks, "wealth_ranks")
        ages = _levels(self._panel.waves.ages[sites], state.age, age_ranks, "age_ranks")
        index = pd.MultiIndex.from_product(
            [list(wealths), list(ages)], names=["wealth_rank", "age_rank"]
        )
        states = [state._replace(wealth=wealths[one], age=ages[other]) for one, other in index]

        def table(rules: Rules) -> pd.DataFrame:
            rows = [_average_derivatives(rules.choice, each, variable) for each in states]
            return pd.DataFrame(np.array(rows), index, list(_EFFECTS))

        return self._with_bands(table)

    def impulse_response(
        self,
        shock: float = 0.9,
        rank: float = 0.5,
        *,
        age: float = 35,
        wealth_rank: float | None = None,
        group: str = "all",
        waves: int = 12,
        paths: int = 250_000,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Return by age what a shock to η of rank `shock` changes, against a median one.

        Households start at `age` with η of this `rank`, and the shock comes a wave later. `group`
        picks "participants" or "non_participants" at the start. The columns are `participation`,
        the holders' `share`, `eta` and log `wealth`. They end with the data's ages.
        """
        one_of("group", group, _GROUPS)
        data_ages, years = self._panel.waves.ages, self._panel.waves.years
        youngest, oldest = data_ages.min(), data_ages.max()
        if not (isinstance(age, Real) and youngest <= age <= oldest - years):
            raise InputError(
                f"age is {age!r}, but must lie from {youngest:g} to {oldest - years:g}."
            )
        ages = age + years * np.arange(limited("waves", waves, 1, "periods") + 1)
        ages = ages[ages <= oldest]
        firsts = data_ages[self._panel.initial_sites]
        if not firsts.min() <= age <= firsts.max():
            warn(
                f"Households enter the data at ages {firsts.min():g} to {firsts.max():g}, so those "
                f"who start at {age:g} take the earnings and wealth of the nearest such age."
            )
        scores = (
            _normal_score("rank", rank),
            _normal_score("shock", shock),
            None if wealth_rank is None else _normal_score("wealth_rank", wealth_rank),
        )
        paths, seed = limited("paths", paths, 1), checked_seed(seed)

        def table(rules: Rules) -> pd.DataFrame:
            count = paths if rules is self._rules else min(paths, 10_000)
            sums = Simulator(rules, self._panel).response(ages, scores, count, seed)
            total, propensity, holders, share, eta, wealth = sums[:, _GROUPS[group]].sum(axis=1).T
            if not total.all():
                raise InputError(f"No path starts among the {group}. Use more, or another rank.")
            means = {
                "participation": propensity / total,
                "share": share / np.where(holders, holders, np.nan),
                "eta": eta / total,
                "wealth": wealth / total,
            }
            gaps = {name: each[:, 0] - each[:, 1] for name, each in means.items()}
            found = pd.DataFrame(gaps, pd.Index(ages, name="age"))
            found.iloc[0] = 0.0  # before the shock
            return found

        found = self._with_bands(table)
        if found["share"].isna().any():
            warn("At some ages no path holds stocks, so the response of the share is NaN.")
        return found

    def simulate(self, *, seed: int | None = None) -> pd.DataFrame:
        """Return the sample's households as the model draws them, from their first wave on."""
        generator = stream(checked_seed(seed), Purpose.SIMULATION, _STREAM)
        return _table(*Simulator(self._rules, self._panel).sample(generator))

    def observed(self) -> pd.DataFrame:
        """Return the rows of the rules, with the last draw of η, in the form of `simulate`."""
        return _table(self._panel, self._eta)

    def implied_shares(self, copies: int = 20, seed: int | None = 0) -> pd.DataFrame:
        """Return participation and the holders' shares, `observed` and `implied` by simulation."""
        seed = checked_seed(seed)
        copies = limited("copies", copies, 1)
        require_rows(f"{copies:,} copies of the data", copies * len(self._panel.waves), ROW_BYTES)
        drawn = [self.simulate(seed=seed + copy) for copy in range(copies)]
        tables = {"observed": self.observed(), "implied": pd.concat(drawn)}
        return pd.DataFrame(
            {name: _share_statistics(table["share"]) for name, table in tables.items()}
        )

    def cost_bounds(
        self,
        premium: float = 0.04,
        wealth_ranks: ArrayLike = (0.1, 0.5, 0.9),
        quantiles: ArrayLike = _QUANTILES,
        *,
        conditional: bool = False,
    ) -> pd.DataFrame:
        """Return premium × latent share × wealth, in money (eqs. 23 and 24).

        For non-participants it is a lower bound on the cost, and for participants an upper one.
        `premium` is the certain excess return that is as good as stocks. The share is
        everybody's, as in Table 4, or if `conditional` that of the group at that wealth.
        """
        premium = fraction("premium", premium, "0.04")
        conditional = flag("conditional", conditional)
        ranks, taus = checked_quantiles(wealth_ranks, "wealth_ranks"), checked_quantiles(quantiles)
        if self.rho is None and self.quantiles and taus.min() < self.quantiles[0]:
            warn(
                f"Censoring hides the shares below the quantile {self.quantiles[0]:g}, so the "
                "bounds there rest on the form of the tail."
            )
        state, rows = self._state, self.observed()
        names = ["group", "wealth_rank", "quantile"]
        index = pd.MultiIndex.from_product(
            [["non_participants", "participants"], ranks.tolist(), taus.tolist()], names=names
        )
        levels = rows.groupby(rows["share"] > 0)["wealth"].quantile(ranks).to_numpy()
        wealth = levels.repeat(len(taus))

        def table(rules: Rules) -> pd.DataFrame:
            if conditional:
                cells = []
                for cell, level in enumerate(np.log(levels)):
                    at_level = state._replace(wealth=np.full(len(state.eta), level))
                    cells.append(
                        _latent_quantiles(rules.choice, at_level, taus, cell >= len(ranks))
                    )
            else:
                cells = [_latent_quantiles(rules.choice, state, taus, None)] * (2 * len(ranks))
            shares = np.concatenate(cells)
            return pd.DataFrame({"share": shares, "cost": premium * shares * wealth}, index)

        return self._with_bands(table).assign(wealth=wealth)

    @property
    def _state(self) -> State:
        """The rows over which averages are taken."""
        return self._panel.choice_state(self._eta, _AVERAGED_SITES)

    def _with_bands(self, table: Callable[[Rules], pd.DataFrame]) -> pd.DataFrame:
        found = table(self._rules)
        if not self._replicates:
            return found
        ends = percentile_ends([table(rules) for rules in self._replicates])
        bands = [
            pd.DataFrame(end, found.index, found.columns).add_suffix(name)
            for end, name in zip(ends, ("_lower", "_upper"), strict=True)
        ]
        return pd.concat([found, *bands], axis=1)


def headline_statistics(rules: Rules, state: State) -> dict[str, float]:
    """Return the numbers that matter, since single coefficients of a series trade off freely."""
    found = {} if rules.choice.rho is None else {"rho": rules.choice.rho}
    for variable in ("eta", "wealth"):
        extensive, intensive = _average_derivatives(rules.choice, state, variable)[:2].tolist()
        found |= {f"extensive in {variable}": extensive, f"intensive in {variable}": intensive}
    return found | {"sd of wealth": rules.wealth_sd}


def _average_derivatives(choice: Choice, state: State, variable: str) -> Floats:
    """Return the `_EFFECTS` over some rows (eqs. 10 to 12).

    The print's eq. 12 is a product. The total is φ_E·E[α | d = 1] + Pr(d = 1)·φ_I. It takes
    entrants to hold as much as other holders, whereas the derivative of the mean share does not.
    """
    design = choice.design(state)
    derivative = choice.terms.derivative(state.variables, VARIABLES.index(variable))
    index = choice.index(design, state.excluded)
    propensity = choice.link.cdf(index)
    entry = choice.link.pdf(index) * choice.index(derivative, 0 * state.excluded)

    # By row and cell of the share's rank: the probability of holding stocks there, and the share.
    edges = _rank_edges(48)
    ranks = ((edges[1:] + edges[:-1]) / 2).tolist()
    held = np.diff(joint_cdf(edges, propensity[:, None], choice.rho))
    entrants = (np.diff(joint_cdf(edges, propensity[:, None] + _STEP, choice.rho)) - held) / _STEP
    shares = np.transpose([choice.latent(design, rank) for rank in ranks])
    slopes = np.transpose([choice.slope(design, derivative, rank) for rank in ranks])

    extensive = entry.mean()
    intensive, share = (np.sum(held * each) / max(held.sum(), 1e-300) for each in (slopes, shares))
    total = extensive * share + propensity.mean() * intensive
    latent = slopes.mean(axis=0) @ np.diff(edges)
    mean_share = np.sum(held * slopes + entrants * entry[:, None] * shares) / len(propensity)
    return np.array([extensive, intensive, total, latent, mean_share])


def _rank_edges(cells: int) -> Floats:
    """Return the edges of cells of ranks, which are narrower in the tails."""
    return np.asarray((1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2)


def _latent_quantiles(
    choice: Choice, state: State, quantiles: Floats, holds: bool | None
) -> Floats:
    """Return quantiles of the latent share over some rows: of holders, of the others, or of all."""
    design, edges = choice.design(state), _rank_edges(100)
    shares = np.transpose([choice.latent(design, rank) for rank in (edges[1:] + edges[:-1]) / 2])
    propensity = choice.link.cdf(choice.index(design, state.excluded))
    held = np.diff(joint_cdf(edges, propensity[:, None], choice.rho))
    everybody = np.broadcast_to(np.diff(edges), held.shape)
    weights = {True: held, False: everybody - held, None: everybody}[holds].clip(1e-300)
    return np.asarray(np.quantile(shares, quantiles, weights=weights, method="inverted_cdf"))


def _levels(
    sample: Floats, own: Floats, ranks: ArrayLike | None, name: str
) -> dict[float | str, Floats]:
    if ranks is None:
        return {"all": own}
    taus = checked_quantiles(ranks, name).tolist()
    return {tau: np.full(len(own), np.quantile(sample, tau)) for tau in taus}


def _normal_score(name: str, rank: float) -> float:
    ranks = checked_quantiles(rank, name)
    if len(ranks) != 1:
        raise InputError(f"{name} is {rank!r:.60}, but must be one number.")
    return float(ndtri(ranks[0]))


def _table(panel: Panel, eta: Floats) -> pd.DataFrame:
    columns = {"household": panel.waves.households, "age": panel.waves.ages, "eta": eta}
    table = pd.DataFrame(columns).assign(
        log_earnings=panel.earnings, wealth=np.exp(panel.wealth), share=panel.share
    )
    return table.take(panel.choice_sites).reset_index(drop=True)


def _share_statistics(shares: "pd.Series[float]") -> dict[str, float]:
    held = shares[shares > 0]
    statistics = {"participation": len(held) / len(shares), "mean share": float(held.mean())}
    return statistics | {f"share at {tau:g}": float(held.quantile(tau)) for tau in _QUANTILES}
