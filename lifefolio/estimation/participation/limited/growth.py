"""The consumption block: the mixture's score under the process (2.9), and its root.

Returns and incomes are drawn as in the paper. Types and ε are integrated out, which leaves the
expected score as it is and makes it smooth. A date's households then differ by income alone, so
they are gathered on a few nodes, and one evaluation costs the same for any number of rows.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.base.bounds import Bounds
from lifefolio.estimation.participation.limited.labels import evidence, mirrored
from lifefolio.estimation.participation.limited.matching import Match, match
from lifefolio.estimation.participation.limited.mixture import PARTS, Mixture, chance
from lifefolio.estimation.participation.limited.student import SCALE_OF_NORMAL, student

GAMMA = (0.05, 20.0)
"""The bounds of γ. The bond return varies so little that 1/γ could otherwise be negative."""
_INCOME_NODES = 17  # odd, as each three carry a parabola
_STRETCH = 3.0  # the nodes are even in 1 − exp(−ã·income / this)
_REACH = 5.0  # of ε
_ROOM = 1.5  # for error in the bound on κ


class SimulatedScore:
    """The score (3.11) of the mixture at `point`, as a function of the block's parameters.

    These are, type by type: mean growth, 1/γ, σ/γ, ψ/γ and κω/γ; then ã and a.

    Args:
        incomes: For each copy, the rows' simulated incomes at the start of their period.
        omega: The level ω of the variance.
        variance, shock, excess: ω_t, u_t and the excess return, by copy and date.
    """

    def __init__(
        self,
        mixture: Mixture,
        point: Floats,
        incomes: Iterable[Floats],
        omega: float,
        variance: Floats,
        shock: Floats,
        excess: Floats,
    ) -> None:
        rows = mixture.rows
        self.mixture, self.point, self.copies = mixture, point, len(excess)
        self._market = mixture.market(excess)
        self._auxiliary = mixture.at(point, self._market)
        _, scales, bond_slope, _ = mixture.split(point)
        variance, shock = variance[:, rows.dates].ravel(), shock[:, rows.dates].ravel()
        drivers = np.array([self._market.terms[:, 1], np.sqrt(variance) * shock, variance / omega])
        drivers = drivers[: len(mixture.terms) - 1]
        self.driver_means: Floats = drivers.mean(axis=1)
        self._drivers = drivers - self.driver_means[:, None]
        if len(mixture.types) == 1:
            self._incomes, masses = np.zeros(1), rows.date_sums(np.ones(1))[:, None]
        else:
            left = np.maximum(np.linspace(1, 0, _INCOME_NODES), 1e-30)
            self._incomes = -_STRETCH * np.log(left) / bond_slope
            places = (-np.expm1(-bond_slope / _STRETCH * np.maximum(copy, 0)) for copy in incomes)
            masses = np.array([_gather(place, rows.weight, rows.edges) for place in places])
        self._masses = np.broadcast_to(masses, (self.copies, *masses.shape[-2:])).reshape(
            variance.size, -1
        )
        self._inside = chance(bond_slope * self._incomes)
        # The trapezoid rule's error falls as exp(−2π·d/step), where d is the distance to the
        # score's nearest pole: about the narrowest scale, in standard deviations of the type.
        steps = np.clip(0.8 * scales.min() / scales, 0.04, 0.4)
        halves = [np.arange(0, _REACH + step, step) for step in steps]
        self._nodes = [np.concatenate([-half[:0:-1], half]) for half in halves]
        self._last: list[tuple[bytes, Floats]] = [(b"", np.empty(0))] * len(scales)

    def __call__(self, values: Floats) -> Floats:
        types = self.mixture.types
        table = values[: len(types) * (len(self._drivers) + 2)].reshape(len(types), -1)
        if len(types) == 1:
            parts = self._parts(0, table[0], np.ones(1))
        else:
            inside = chance(values[-2] * self._incomes)[0]
            willing = chance(values[-1] * self._market.ratio)[0][:, None]
            parts = self._parts(0, table[0], 1 - inside)
            parts = parts + (1 - willing) * self._parts(1, table[1], inside)
            parts = parts + willing * self._parts(2, table[2], inside)
        return self.mixture.scores(self.point, self._market, parts).sum(axis=0) / self.copies  # type: ignore[no-any-return]

    def largest_loadings(self) -> Floats:
        """Return by type a bound on |κω/γ|, from how much the data's growth varies between dates.

        The auxiliary model cannot tell aggregate variance from a household's own. So the score has
        roots at which κ explains most of a type's variance, though its mean hardly moves by date.
        """
        terms, variance = self._market.terms, self._drivers[2]
        hidden = np.std(variance - terms @ np.linalg.lstsq(terms, variance, rcond=None)[0])
        loadings: Floats = _ROOM * self.mixture.date_effects(self.point).std(axis=0) / hidden
        return loadings

    def _parts(self, kind: int, values: Floats, shares: Floats) -> Floats:
        """Return one type's sums. Differences move one type at a time, so the last are kept."""
        key = values.tobytes() + shares.tobytes()
        if self._last[kind][0] != key:
            nodes = self._nodes[kind]
            chances = np.exp(-(nodes**2) / 2)
            means = values[0] + np.delete(values, [0, 2]) @ self._drivers
            draws = means, values[2] * nodes, chances / chances.sum(), self._masses * shares
            self._last[kind] = key, _expected(*draws, *self._inside, *self._auxiliary)
        return self._last[kind][1]


def estimate(score: SimulatedScore) -> Match:
    """Match the score, starting from the auxiliary estimate with no loading on the variance."""
    mixture, point = score.mixture, score.point
    coefficients, scales, bond_slope, stock_slope = mixture.split(point)
    middle, spread = mixture.rows.spread()
    deviation = float(mixture.observed.terms[:, 2].std())
    limits: dict[str, tuple[float, float]] = {}
    start = []
    loadings = score.largest_loadings() if mixture.has_kappa else 0 * scales
    for kind, row, scale, most in zip(mixture.types, coefficients, scales, loadings, strict=True):
        limits |= {
            f"mean_{kind}": (middle - 10 * spread, middle + 10 * spread),
            f"1/gamma_{kind}": (1 / GAMMA[1], 1 / GAMMA[0]),
            f"sigma_{kind}/gamma_{kind}": (spread / 50, 10 * spread),
            f"psi_{kind}/gamma_{kind}": (-5 * spread / deviation, 5 * spread / deviation),
        }
        mean = mixture.observed.terms.mean(axis=0) @ row
        start += [mean, np.clip(row[1], 0.5, 5), scale / SCALE_OF_NORMAL, row[2]]
        if mixture.has_kappa:
            reach = float(np.clip(most, 1e-3 * spread, 5 * spread))
            limits[f"kappa_{kind}*omega/gamma_{kind}"] = (-reach, reach)
            start.append(0.0)
    if len(mixture.types) > 1:
        limits |= {"bond_slope": (bond_slope / 10, 10 * bond_slope), "stock_slope": (0.01, 10.0)}
        start += [bond_slope, stock_slope]
    # Aggregate shocks are shared by a date's households, so the score's variance is taken over
    # dates. The rows' own is added to keep it regular when there are few.
    by_date = mixture.date_scores(point)[1]
    noise = by_date.T @ by_date * (1 + 1 / score.copies) + 0.1 * mixture.information(point, 2)
    search = partial(match, score, by_date.sum(axis=0), noise, Bounds.checked(limits))
    if len(mixture.types) == 1:
        return search(np.array(start))
    others = _other_starts(dict(zip(limits, start, strict=True)), middle, spread)
    found = search(np.array(start), other_starts=others)
    if evidence(mixture, found.values) < 0:
        found = search(np.array(list(mirrored(found.values).values())))
    return found


def _other_starts(first: dict[str, float], middle: float, spread: float) -> Iterator[Floats]:
    """Let either trading type be the calm one, and be rare or common.

    The auxiliary model's fat tails can absorb a rare type, and its estimate then starts far off.
    """
    for (calm, wild), stock_slope in product([("s", "b"), ("b", "s")], (0.6, 2.0)):
        start = first | {"stock_slope": stock_slope}
        for kind, scale in ((calm, 0.4), (wild, 1.2)):
            start[f"mean_{kind}"], start[f"1/gamma_{kind}"] = middle, 1.0
            start[f"sigma_{kind}/gamma_{kind}"] = scale * spread
            start[f"psi_{kind}/gamma_{kind}"] = 0.0
        yield np.array(list(start.values()))


def structural(values: dict[str, float], score: SimulatedScore, omega: float) -> dict[str, float]:
    """Return the parameters of (2.9), (2.5) and (2.6) from the values of a match."""
    params = {name: value for name, value in values.items() if name.endswith("slope")}
    for kind in score.mixture.types:
        gamma = 1 / values[f"1/gamma_{kind}"]
        psi = gamma * values[f"psi_{kind}/gamma_{kind}"]
        loading = gamma * values.get(f"kappa_{kind}*omega/gamma_{kind}", 0.0)
        drift = np.array([1, psi, loading])[: score.driver_means.size] @ score.driver_means
        params |= {
            f"beta_{kind}": math.exp(gamma * values[f"mean_{kind}"] - drift),
            f"gamma_{kind}": gamma,
            f"sigma_{kind}": gamma * values[f"sigma_{kind}/gamma_{kind}"],
            f"psi_{kind}": psi,
        }
        if score.mixture.has_kappa:
            params[f"kappa_{kind}"] = loading / omega
    return params


@kernel
def _gather(places: Floats, weight: Floats, edges: Integers) -> Floats:
    """Share each row's weight among even nodes on [0, 1], so that parabolas are summed exactly."""
    masses = np.zeros((len(edges) - 1, _INCOME_NODES))
    panels = _INCOME_NODES // 2
    for date in range(len(masses)):
        for row in range(edges[date], edges[date + 1]):
            panel = min(int(places[row] * panels), panels - 1)
            x = 2.0 * (places[row] * panels - panel) - 1.0
            masses[date, 2 * panel] += weight[row] * x * (x - 1.0) / 2
            masses[date, 2 * panel + 1] += weight[row] * (1.0 - x * x)
            masses[date, 2 * panel + 2] += weight[row] * x * (x + 1.0) / 2
    return masses


@kernel
def _expected(
    means: Floats,
    shocks: Floats,
    chances: Floats,
    masses: Floats,
    inside: Floats,
    inside_slope: Floats,
    centres: Floats,
    precisions: Floats,
    willing: Floats,
) -> Floats:
    """Return by date the mixture's `PARTS`, summed over income nodes and shocks to growth."""
    sums = np.zeros((len(means), PARTS))
    count = len(shocks)
    own, trading = np.empty(count), np.empty(count)
    outs, ins, moves = np.empty(count), np.empty(count), np.empty(count)
    sharp_n, sharp_b, sharp_s = precisions[0], precisions[1], precisions[2]
    for date in range(len(means)):
        p, mean = willing[date], means[date]
        mean_n, mean_b, mean_s = centres[date, 0], centres[date, 1], centres[date, 2]
        for i in range(count):
            value = mean + shocks[i]
            own[i] = student(value, mean_n, sharp_n)[0]
            trading[i] = (1.0 - p) * student(value, mean_b, sharp_b)[0]
            trading[i] += p * student(value, mean_s, sharp_s)[0]
        outs[:], ins[:], moves[:] = 0.0, 0.0, 0.0
        for node in range(len(inside)):
            mass, traders, slope = masses[date, node], inside[node], inside_slope[node]
            for i in range(count):
                share = mass / ((1.0 - traders) * own[i] + traders * trading[i])
                outs[i] += share * (1.0 - traders)
                ins[i] += share * traders
                moves[i] += share * slope
        for i in range(count):
            n, centre_n, scale_n = student(mean + shocks[i], mean_n, sharp_n)
            b, centre_b, scale_b = student(mean + shocks[i], mean_b, sharp_b)
            s, centre_s, scale_s = student(mean + shocks[i], mean_s, sharp_s)
            share_n, traded = chances[i] * outs[i] * n, chances[i] * ins[i]
            share_b, share_s = traded * (1.0 - p) * b, traded * p * s
            sums[date, 0] += share_n * centre_n
            sums[date, 1] += share_n * scale_n
            sums[date, 2] += share_b * centre_b
            sums[date, 3] += share_b * scale_b
            sums[date, 4] += share_s * centre_s
            sums[date, 5] += share_s * scale_s
            sums[date, 6] += chances[i] * moves[i] * (trading[i] - n)
            sums[date, 7] += traded * (s - b)
    return sums
