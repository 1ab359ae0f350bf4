"""A slow second solver for finite lives: value iteration, with global search on a dense grid.

It takes a model file as a plain dict, shares no code with lifefolio, and uses no derivative or
first-order condition. Values are kept as equivalent constant consumption, which is nearly linear
in cash and finite at a unit EIS.
"""

from dataclasses import dataclass
from math import comb

import numpy as np


def power_mean(values, weights, power):
    """Return the weighted power mean over the first axis; the weights sum to one."""
    weights = np.asarray(weights)
    values = np.maximum(np.asarray(values)[weights > 0], 1e-300)
    weights = weights[weights > 0]
    if power == 0:
        return np.exp(np.tensordot(weights, np.log(values), 1))
    unit = values.min(axis=0) if power < 0 else values.max(axis=0)  # so that nothing overflows
    with np.errstate(over="ignore"):
        return unit * np.tensordot(weights, (values / unit) ** power, 1) ** (1 / power)


def maximise(function, size, tries):
    """Return the best point of [0, 1] and its value for `size` problems: scan, then zoom in."""
    points = np.linspace(0, 1, tries)[:, None] + np.zeros(size)
    step, columns = 1 / (tries - 1), np.arange(size)
    for _ in range(12):
        values = function(points)
        best = values.argmax(axis=0)
        point, value = points[best, columns], values[best, columns]
        step /= 2
        points = np.clip(point + np.array([[0], [-step], [step]]), 0, 1)
    return point, value


def interpolate(at, grid, values):
    """Interpolate linearly, and follow the last slope past the top."""
    slope = (values[-1] - values[-2]) / (grid[-1] - grid[-2])
    return np.interp(at, grid, values) + slope * np.maximum(at - grid[-1], 0)


def rouwenhorst(states, persistence, sd):
    """Return the values, transitions and stationary probabilities of the chain."""
    stay, moves = (1 + persistence) / 2, np.ones((1, 1))
    for _ in range(states - 1):
        moves = stay * (np.pad(moves, (0, 1)) + np.pad(moves, (1, 0))) + (1 - stay) * (
            np.pad(moves, ((0, 1), (1, 0))) + np.pad(moves, ((1, 0), (0, 1)))
        )
        moves[1:-1] /= 2
    edge = sd * np.sqrt((states - 1) / (1 - persistence**2))
    stationary = np.array([comb(states - 1, k) for k in range(states)]) / 2 ** (states - 1)
    return np.linspace(-edge, edge, states), moves, stationary


class Economy:
    """The ages, returns and incomes of a model."""

    def __init__(self, model):
        life, self.income, assets = model["lifecycle"], model["income"], model["assets"]
        step = life.get("years_per_period", 1)
        self.ages = list(range(life["first_age"], life["last_age"] + 1, step))
        self.survival = [*np.broadcast_to(life.get("survival", 1.0), len(self.ages) - 1), 0.0]
        working = np.array([age for age in self.ages if age < life.get("retirement_age", np.inf)])
        if "log_profile" in self.income:
            self.profile = np.exp(np.polyval(self.income["log_profile"][::-1], working))
        else:
            growing = self.income.get("growth", 1.0) ** np.arange(len(working))
            self.profile = np.array(self.income.get("profile", growing))

        self.normals, weights = np.polynomial.hermite_e.hermegauss(model["numerics"]["nodes"])
        self.weights = weights / weights.sum()
        self.correlation = assets.get("permanent_correlation", 0.0)
        self.bond = assets["bond_return"]
        mean, sd = self.bond + assets["equity_premium"], assets["stock_sd"]
        if assets.get("distribution") == "normal":
            self.stocks = mean + sd * self.normals
        else:
            variance = np.log(1 + (sd / mean) ** 2)
            self.stocks = mean * np.exp(np.sqrt(variance) * self.normals - variance / 2)

        self.mean_one = self.income.get("centering", "level") == "level"
        self.normalised = self.income.get("kind", "permanent") == "permanent"
        self.levels, self.moves = np.ones(1), np.ones((1, 1))
        if not self.normalised:
            keys = ("states", "persistence", "persistent_sd")
            logs, self.moves, stationary = rouwenhorst(*(self.income[key] for key in keys))
            self.levels = np.exp(logs) / (stationary @ np.exp(logs) if self.mean_one else 1)
        self.unit = 1.0 if self.normalised else self.profile.mean()

    def shock(self, key, normals):
        sd = self.income.get(key, 0.0)
        return np.exp(sd * normals - (sd**2 / 2 if self.mean_one else 0))

    def outcomes(self, period, state, stock_normal):
        """Yield probability, state, growth of the unit and income on arriving in `period`."""
        if period >= len(self.profile):
            last = 1.0 if self.normalised else self.profile[-1] * self.levels[state]
            yield 1.0, state, 1.0, self.income["replacement_rate"] * last
            return
        chance = self.income.get("disaster_probability", 0.0)
        low = self.income.get("disaster_income", 0.0)
        usual = self.shock("transitory_sd", self.normals) * (1 - chance * low) / (1 - chance)
        transitory = [(chance, low), *zip((1 - chance) * self.weights, usual, strict=True)]
        own = np.sqrt(1 - self.correlation**2) * self.normals
        permanent = self.shock("permanent_sd", self.correlation * stock_normal + own)
        trend = self.profile[period] / self.profile[period - 1]
        for probability, luck in transitory:
            if self.normalised:
                for weight, shock in zip(self.weights, permanent, strict=True):
                    yield probability * weight, 0, trend * shock, luck
            else:
                for arrival, move in enumerate(self.moves[state]):
                    income = self.profile[period] * self.levels[arrival] * luck
                    yield probability * move, arrival, 1.0, income


@dataclass(frozen=True)
class Future:
    """What wealth and savings on the grid are worth, seen from one age, state and entry status."""

    weight: float  # of the future beside today's consumption
    by_return: list  # the value of next period's wealth, given each stock return
    bonds_only: np.ndarray
    best_portfolio: np.ndarray


class Oracle:
    """The solved model. `points` is the size of the one grid for cash, savings and wealth."""

    def __init__(self, model, points=6000):
        self.economy = economy = Economy(model)
        taste, costs = model["preferences"], model.get("costs", {})
        self.gamma, self.beta = taste["risk_aversion"], taste["discount_factor"]
        self.zeta = 1 - 1 / taste["eis"] if "eis" in taste else 1 - self.gamma
        self.bequest = taste.get("bequest", 0.0)
        self.fee, self.ticket = costs.get("per_period", 0.0), costs.get("entry", 0.0)
        self.grid = 1e-3 * economy.unit * np.expm1(np.linspace(0, np.log(6e5), points))
        self.futures = {}
        states = range(len(economy.levels))
        statuses = (True, False) if self.ticket else (True,)
        values, weight = None, 0.0
        for period, age in reversed(list(enumerate(economy.ages))):
            weight, fates = self._weights(economy.survival[period], 1 + weight)
            for state in states:
                for entered in statuses:
                    future = self._future(period, state, entered, values, weight, *fates)
                    self.futures[age, state, entered] = future
            values = {
                (state, entered): np.maximum(
                    self._consume(self.grid, age, state, entered, False, 40)[1],
                    self._consume(self.grid, age, state, entered, True, 40)[1],
                )
                for state in states
                for entered in statuses
            }

    def _weights(self, survival, horizon):
        """Return the future's weight, and the parts of it that fall on life and on death.

        Next period's V is horizon^(1/zeta) times the value that is stored.
        """
        expected_utility = self.zeta == 1 - self.gamma
        dead = (1 - survival) * self.bequest**self.gamma
        if survival == 1:
            return self.beta * horizon, (1.0, 0.0)
        if survival == 0 and dead == 0:
            return 0.0, (0.0, 1.0)
        theta = 1.0 if expected_utility else self.zeta / (1 - self.gamma)
        if dead == 0:
            return self.beta * survival**theta * horizon, (1.0, 0.0)
        alive = survival * horizon ** (1 / theta)
        return self.beta * (alive + dead) ** theta, np.array([alive, dead]) / (alive + dead)

    def _future(self, period, state, entered, values, weight, alive, dead):
        economy, grid, by_return = self.economy, self.grid, []
        for normal in economy.normals if economy.correlation else [0.0]:
            chances, worth = [dead], [grid]
            outcomes = economy.outcomes(period + 1, state, normal) if alive else []
            for chance, arrival, growth, income in outcomes:
                later = interpolate(grid / growth + income, grid, values[arrival, entered])
                chances.append(alive * chance)
                worth.append(growth * later)
            by_return.append(power_mean(worth, chances, 1 - self.gamma))
        by_return = list(np.broadcast_to(by_return, (len(economy.stocks), len(grid))))
        _, best = maximise(lambda share: self._invest(by_return, grid, share), len(grid), 21)
        return Future(weight, by_return, self._invest(by_return, grid, 0.0), best)

    def _invest(self, by_return, savings, share):
        bond = self.economy.bond
        worth = [
            interpolate(savings * (bond + share * (stock - bond)), self.grid, values)
            for stock, values in zip(self.economy.stocks, by_return, strict=True)
        ]
        return power_mean(worth, self.economy.weights, 1 - self.gamma)

    def _consume(self, cash, age, state, entered, pays, tries):
        """Return consumption, value and savings of those who pay the costs, or who do not."""
        future = self.futures[age, state, entered or pays or not self.ticket]
        cost = self.fee + (0 if entered else self.ticket) if pays else 0
        left = np.maximum(cash - cost, 0)
        saved = future.best_portfolio if pays else future.bonds_only
        weights = np.array([1, future.weight]) / (1 + future.weight)

        def value(part):
            later = np.interp((1 - part) * left, self.grid, saved)
            return power_mean([part * left, later], weights, self.zeta)

        part, best = maximise(value, len(cash), tries)
        return part * left, np.where(cash >= cost, best, 0), (1 - part) * left

    def policy(self, cash, age, state=0, entered=False):
        """Return consumption, the stock share, savings and the value at each level of cash."""
        cash = np.asarray(cash, dtype=float)
        outside = self._consume(cash, age, state, entered, False, 4000)
        inside = self._consume(cash, age, state, entered, True, 4000)
        pays = inside[1] > outside[1]
        consumption, value, savings = np.where(pays, inside, outside)
        by_return = self.futures[age, state, True].by_return
        share, _ = maximise(lambda share: self._invest(by_return, savings, share), len(cash), 501)
        share = np.where(pays & (savings > 0), share, 0.0)
        return {"consumption": consumption, "share": share, "savings": savings, "value": value}

    def threshold(self, age, state=0, entered=False):
        """Return the least cash at which paying is strictly better, or infinity."""
        cash = self.grid[(self.grid > self.fee) & (self.grid < self.grid[-1] / 4)]
        outside = self._consume(cash, age, state, entered, False, 100)[1]
        inside = self._consume(cash, age, state, entered, True, 100)[1]
        pays = inside > outside * (1 + 1e-9)
        return cash[pays.argmax()] if pays.any() else np.inf
