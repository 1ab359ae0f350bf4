"""Driving the backward induction, with a period's states on several threads where that pays."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lifefolio.core.arrays import Integers
from lifefolio.core.jobs.threads import thread_count
from lifefolio.solver.induction import induct
from lifefolio.solver.policies import Policies
from lifefolio.solver.problem import Problem
from lifefolio.solver.splines import WIDTH

# Threads meet after each period, so each needs about a millisecond of work in it.
_LOOKUPS_PER_THREAD = 250_000
_LOOKUPS_PER_SEARCH = 20  # the value solver's, for each one of the Euler solver's


class Stepper:
    """Solves periods in turn. `arrivals[status]` holds the splines of the one solved last."""

    def __init__(self, problem: Problem, by_value: bool) -> None:
        periods, points = problem.periods, len(problem.grid)
        _, states, markets, _ = periods.incomes.shape
        splines = states * (markets if problem.taste.rank == 1 else 1)
        self.problem, self.by_value = problem, by_value
        self.arrivals = np.zeros((2 if periods.entry_cost > 0 else 1, splines, points, WIDTH))
        self._earlier = np.empty_like(self.arrivals)
        self._shares = np.full((states, points), 0.5)

    def advance(self, order: list[int]) -> Policies:
        """Solve these periods. One that is repeated keeps its last policy only."""
        states = np.arange(len(self._shares))
        threads = 1 if len(states) == 1 else min(thread_count(), self._useful_threads())
        if threads <= 1:
            return self._solve(order, states)
        groups, solved = np.array_split(states, threads), {}
        # One pool serves all periods: starting threads takes as long as a period's work.
        with ThreadPoolExecutor(threads - 1) as pool:
            for period in order:
                others = [pool.submit(self._solve, [period], group) for group in groups[1:]]
                own = self._solve([period], groups[0])
                solved[period] = [own, *(other.result() for other in others)]
                self.arrivals[:] = self._earlier
        return self._join(solved, groups)

    def _solve(self, order: list[int], states: Integers) -> Policies:
        work, search = (self.arrivals, self._earlier, self._shares), self.by_value or None
        return Policies(*induct(self.problem, np.array(order), states, *work, search))

    def _join(self, solved: dict[int, list[Policies]], groups: list[Integers]) -> Policies:
        """Lay the curves out as a single thread would have."""
        spans = np.zeros((len(self.problem.rule), len(self._shares), 3, 2), np.int64)
        knots, used = [], 0
        for period, parts in solved.items():
            for states, part in zip(groups, parts, strict=True):
                spans[period, states] = part.spans[period, states] + used
                knots.append(part.knots)
                used += part.knots.shape[1]
        return Policies(np.concatenate(knots, axis=1), spans)

    def _useful_threads(self) -> int:
        """Estimate a period's work by the splines that it reads at each grid point."""
        periods, (states, points) = self.problem.periods, self._shares.shape
        markets = max(
            periods.transitions.shape[1], periods.growth.shape[1], periods.incomes.shape[2]
        )
        choices = 4 * len(periods.return_chances) * (_LOOKUPS_PER_SEARCH if self.by_value else 1)
        lookups = points * states * (choices + markets * states * periods.growth.shape[2])
        return int(min(states, len(self.arrivals) * lookups // _LOOKUPS_PER_THREAD))
