"""Overlapping cohorts of one model, on one calendar and in one stock market."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.shocks import premium_chain
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import Purpose, stream
from lifefolio.simulate.draws import Draws, Group, Shock
from lifefolio.simulate.panel import (
    ROW_BYTES,
    ShockKind,
    checked_solution,
    expected_rows,
    simulate_draws,
)
from lifefolio.simulate.shocks import draw_market
from lifefolio.solver.solution import Solution

_COHORT_SEEDS = 200  # a place among the streams that no Shock has
_PERSONAL = {"permanent_correlation", "transitory_correlation"}  # keys of assets, not of the market


def simulate_cohorts(
    solution: Solution | PathLike,
    cohort_size: int = 100,
    seed: int | None = None,
    *,
    periods: int = 200,
    shocks: ShockKind = "continuous",
    initial_wealth: ArrayLike = 0.0,
    deaths: bool = True,
    threads: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate a population in which a cohort starts each period and all face the same returns.

    Every age is present from period 0: the older cohorts have lived through earlier returns.

    Args:
        solution: A solved life cycle, or the path of its file.
        cohort_size: How many households start each period.
        seed: The same seed gives the same tables, and the same returns at any cohort size.
        periods: The length of the calendar, in the model's periods.
        shocks: "continuous", or "nodes" for the solver's own discrete shocks.
        initial_wealth: Money held at the first age, as in `simulate_panel`.
        deaths: Whether households die. If not, all reach the last age.
        threads: How many threads to use. The default is all cores.

    Returns:
        The panel and the returns. The panel is that of `simulate_panel` without `stock_return`,
        and with `period` and `survival`, the chance of reaching the next age. The returns have
        `period`, `stock_return` and `bond_return`: gross, and earned on the way into that period.
    """
    solution = checked_solution(solution)
    survival = _survival(solution)
    size, periods = whole_number("cohort_size", cohort_size, 1), limited("periods", periods, 1)
    life = survival.shape[1]
    rows = expected_rows(solution.model, size * periods, life, deaths)
    require_rows(f"cohorts of {size:,} over {periods:,} periods", rows, 2 * ROW_BYTES)  # and a copy
    dates = life + periods + life  # whole lives are simulated, before period 0 and after the last
    calendar = _MarketHistory(_one_market(solution.model), seed, dates, shocks == "nodes")
    cohorts = []
    for number, birth in enumerate(range(1 - life, periods)):
        lives = simulate_draws(
            solution,
            _CohortDraws(calendar, size, date=life + birth),
            returns="common",
            shocks=shocks,
            initial_wealth=initial_wealth,
            deaths=deaths,
            threads=threads,
        )
        cohorts.append(_observed(lives, survival, number * size, birth, periods))
    returns = {
        "period": np.arange(periods),
        "stock_return": calendar.market.returns[0, life - 1 : life - 1 + periods],
        "bond_return": calendar.model.assets.bond_return,
    }
    return pd.concat(cohorts, ignore_index=True), pd.DataFrame(returns)


class _MarketHistory:
    """The stock market at every date. Period 0 comes one whole life after the first date."""

    def __init__(self, model: Model, seed: int | None, dates: int, on_nodes: bool) -> None:
        self.model, self.dates, self.draws = model, dates, Draws(seed, 1, keep=True)
        self.market = draw_market(
            model, Group(self.draws, 0), dates, None, common=True, on_nodes=on_nodes
        )

    def window(self, shock: Shock, date: int, periods: int, normal: bool) -> Floats:
        """Return the common draws of a life that starts at `date`."""
        if shock != Shock.COMMON_FACTOR:
            return self.draws.draw(shock, 0, self.dates - 1, normal)[:, date : date + periods]
        uniforms = self.draws.draw(shock, 0, self.dates, normal)[:, date : date + periods].copy()
        # A life's first uniform picks the factor's state, which must be the calendar's.
        probabilities = premium_chain(self.model.assets, self.model.numerics).first_probabilities
        state = self.market.factors[0, date]
        uniforms[0, 0] = probabilities[:state].sum() + probabilities[state] / 2
        return uniforms


class _CohortDraws(Draws):
    """A cohort's own draws, and the calendar's market from the date when it starts."""

    def __init__(self, calendar: _MarketHistory, households: int, date: int) -> None:
        seeds = stream(calendar.draws.seed, Purpose.SIMULATION, _COHORT_SEEDS, date)
        super().__init__(int(seeds.integers(2**63)), households)
        self._calendar, self._date = calendar, date

    def draw(self, shock: Shock, block: int, periods: int, normal: bool) -> Floats:
        """Return a block's standard normals or uniforms, by household and period."""
        if shock.is_common:
            return self._calendar.window(shock, self._date, periods, normal)
        return super().draw(shock, block, periods, normal)


def _survival(solution: Solution) -> Floats:
    """Return the probability of reaching the next age, by type and age."""
    lifecycles = [kind.lifecycle for kind in solution.model.kinds() if kind.lifecycle is not None]
    if not lifecycles:
        raise InputError(
            "An infinite horizon has no cohorts. Give the model a [lifecycle], or use "
            'simulate_panel with returns="common", whose ages are then periods.'
        )
    return np.array([lifecycle.survival_by_age for lifecycle in lifecycles])


def _one_market(model: Model) -> Model:
    """Return a plain model with the market that every type faces."""
    first, *others = model.kinds()
    market = first.assets.model_dump(exclude=_PERSONAL)
    for number, kind in enumerate(others, start=1):
        for key, value in kind.assets.model_dump(exclude=_PERSONAL).items():
            if value != market[key]:
                raise InputError(
                    f"assets.{key} is {market[key]!r} for type 0 and {value!r} for type {number}, "
                    "but cohorts share one market. Give all types the same returns."
                )
    return first


def _observed(
    lives: pd.DataFrame, survival: Floats, first_household: int, birth: int, periods: int
) -> pd.DataFrame:
    """Date a cohort's lives, and keep the rows that fall on the calendar."""
    household = lives["household"].to_numpy()
    lived = np.arange(len(lives)) - np.searchsorted(household, household)
    rows = np.flatnonzero((birth + lived >= 0) & (birth + lived < periods))
    kept = {name: lives[name].array.take(rows) for name in lives.columns if name != "stock_return"}
    added = {
        "household": household[rows] + first_household,
        "period": birth + lived[rows],
        "survival": survival[np.asarray(kept.get("type", 0)), lived[rows]],
    }
    if clash := kept.keys() & {"period", "survival"}:
        raise InputError(f"A trait is named {min(clash)!r}, as is a column of cohorts. Rename it.")
    order = ["household", "period", *list(kept)[1:], "survival"]
    return pd.DataFrame({name: added.get(name, kept.get(name)) for name in order}, copy=False)
