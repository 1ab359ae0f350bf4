"""The fitted semi-structural model, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base.arguments import flag, fraction, one_of
from lifefolio.estimation.base.bootstrap import percentile_ends
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.holdings.rules.effects import (
    EFFECTS,
    VARIABLES,
    average_derivatives,
    latent_quantiles,
    summaries,
)
from lifefolio.estimation.holdings.rules.model import Rules
from lifefolio.estimation.holdings.rules.panel import Panel, State
from lifefolio.estimation.holdings.rules.paths import Simulator
from lifefolio.estimation.regression.quantile.result import checked_quantiles

_RANKS = (0.1, 0.3, 0.5, 0.7, 0.9)
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_GROUPS = {"all": [0, 1], "participants": [0], "non_participants": [1]}
_STREAM = 3200


def averaged_sites(panel: Panel, most: int = 1000) -> Integers:
    """Return sites spread over the sample, on which averages are taken."""
    sites = panel.deciding
    return sites[np.unique(np.linspace(0, len(sites) - 1, most).astype(np.int64))]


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
        sites = averaged_sites(self._panel)
        state = self._panel.state(sites, self._eta[sites])
        own, *drawn = (summaries(rules, state) for rules in (self._rules, *self._replicates))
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
        sites = averaged_sites(self._panel)
        state = self._panel.state(sites, self._eta[sites])
        wealths = _levels(
            self._panel.wealth[self._panel.deciding], state.wealth, wealth_ranks, "wealth_ranks"
        )
        ages = _levels(
            self._panel.waves.ages[self._panel.deciding], state.age, age_ranks, "age_ranks"
        )
        index = pd.MultiIndex.from_product(
            [list(wealths), list(ages)], names=["wealth_rank", "age_rank"]
        )
        states = [state._replace(wealth=wealths[one], age=ages[other]) for one, other in index]

        def table(rules: Rules) -> pd.DataFrame:
            rows = [average_derivatives(rules.choice, each, variable) for each in states]
            return pd.DataFrame(np.array(rows), index, list(EFFECTS))

        return self._banded(table)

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
        seen, years = self._panel.waves.ages, self._panel.waves.years
        if not (isinstance(age, Real) and seen.min() <= age <= seen.max() - years):
            raise InputError(
                f"age is {age!r}, but must lie from {seen.min():g} to {seen.max() - years:g}."
            )
        ages = age + years * np.arange(limited("waves", waves, 1, "periods") + 1)
        ages = ages[ages <= seen.max()]
        firsts = seen[self._panel.opening]
        if not firsts.min() <= age <= firsts.max():
            warn(
                f"Households enter the data at ages {firsts.min():g} to {firsts.max():g}, so those "
                f"who start at {age:g} take the earnings and wealth of the nearest such age."
            )
        scores = (
            _score("rank", rank),
            _score("shock", shock),
            None if wealth_rank is None else _score("wealth_rank", wealth_rank),
        )
        paths, seed = limited("paths", paths, 1), checked_seed(seed)

        def table(rules: Rules) -> pd.DataFrame:
            count = paths if rules is self._rules else min(paths, 10_000)
            sums = Simulator(rules, self._panel).response(ages, scores, count, seed)
            total, chance, holders, share, eta, wealth = sums[:, _GROUPS[group]].sum(axis=1).T
            if not total.all():
                raise InputError(f"No path starts among the {group}. Use more, or another rank.")
            means = {
                "participation": chance / total,
                "share": share / np.where(holders, holders, np.nan),
            }
            means |= {"eta": eta / total, "wealth": wealth / total}
            gaps = {name: each[:, 0] - each[:, 1] for name, each in means.items()}
            found = pd.DataFrame(gaps, pd.Index(ages, name="age"))
            found.iloc[0] = 0.0  # before the shock
            return found

        found = self._banded(table)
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
        require_rows(f"{copies:,} copies of the data", copies * len(self._panel.waves), 120)
        drawn = [self.simulate(seed=seed + copy) for copy in range(copies)]
        tables = {"observed": self.observed(), "implied": pd.concat(drawn)}
        return pd.DataFrame({name: _described(table["share"]) for name, table in tables.items()})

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
        premium, conditional = (
            fraction("premium", premium, "0.04"),
            flag("conditional", conditional),
        )
        ranks, taus = checked_quantiles(wealth_ranks, "wealth_ranks"), checked_quantiles(quantiles)
        if self.rho is None and self.quantiles and taus.min() < self.quantiles[0]:
            warn(
                f"Censoring hides the shares below the quantile {self.quantiles[0]:g}, so the "
                "bounds there rest on the form of the tail."
            )
        sites, rows = averaged_sites(self._panel), self.observed()
        state: State = self._panel.state(sites, self._eta[sites])
        names = ["group", "wealth_rank", "quantile"]
        index = pd.MultiIndex.from_product(
            [["non_participants", "participants"], ranks.tolist(), taus.tolist()], names=names
        )
        wealth = (
            rows.groupby(rows["share"] > 0)["wealth"].quantile(ranks).to_numpy().repeat(len(taus))
        )

        def table(rules: Rules) -> pd.DataFrame:
            if conditional:
                levels = np.log(wealth[:: len(taus)])
                states = [state._replace(wealth=np.full(len(sites), level)) for level in levels]
                shares = np.concatenate(
                    [
                        latent_quantiles(rules.choice, each, taus, place >= len(ranks))
                        for place, each in enumerate(states)
                    ]
                )
            else:
                shares = np.tile(latent_quantiles(rules.choice, state, taus, None), 2 * len(ranks))
            return pd.DataFrame({"share": shares, "cost": premium * shares * wealth}, index)

        return self._banded(table).assign(wealth=wealth)

    def _banded(self, table: Callable[[Rules], pd.DataFrame]) -> pd.DataFrame:
        found = table(self._rules)
        if not self._replicates:
            return found
        ends = percentile_ends([table(rules) for rules in self._replicates])
        bands = [
            pd.DataFrame(end, found.index, found.columns).add_suffix(name)
            for end, name in zip(ends, ("_lower", "_upper"), strict=True)
        ]
        return pd.concat([found, *bands], axis=1)


def _levels(
    sample: Floats, own: Floats, ranks: ArrayLike | None, name: str
) -> dict[float | str, Floats]:
    if ranks is None:
        return {"all": own}
    taus = checked_quantiles(ranks, name).tolist()
    return {tau: np.full(len(own), np.quantile(sample, tau)) for tau in taus}


def _score(name: str, rank: float) -> float:
    ranks = checked_quantiles(rank, name)
    if len(ranks) != 1:
        raise InputError(f"{name} is {rank!r:.60}, but must be one number.")
    return float(ndtri(ranks[0]))


def _table(panel: Panel, eta: Floats) -> pd.DataFrame:
    columns = {"household": panel.waves.households, "age": panel.waves.ages, "eta": eta}
    columns |= {
        "log_earnings": panel.earnings,
        "wealth": np.exp(panel.wealth),
        "share": panel.share,
    }
    return pd.DataFrame(columns).take(panel.deciding).reset_index(drop=True)


def _described(shares: "pd.Series[float]") -> dict[str, float]:
    held = shares[shares > 0]
    described = {"participation": len(held) / len(shares), "mean share": float(held.mean())}
    return described | {f"share at {tau:g}": float(held.quantile(tau)) for tau in _QUANTILES}
