"""The estimator's consumption block: the growth process (2.9) whose score matches the data's.

Growth shows each preference parameter over γ, so the search runs over a reduced form. For each
type, with the three regressors measured from their simulated means,

    growth = mean + (1/γ)·log Rᶠ + (ψ/γ)·√ω_t·u_t + (κω/γ)·ω_t/ω + (σ/γ)·ε.

Returns and incomes are drawn, as in the paper. Types and ε are integrated out, which leaves the
expected score as it is and makes it smooth. A date's households then differ by income alone, so
they are gathered on a few nodes, and one evaluation costs the same for any number of rows.
"""

import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.base.covariance import score_covariance
from lifefolio.estimation.base.search import Bounds
from lifefolio.estimation.participation.exogenous import ReturnPaths
from lifefolio.estimation.participation.matching import (
    T_SCALE_OF_NORMAL,
    GrowthRates,
    Match,
    match_score,
    student_t,
)
from lifefolio.estimation.participation.mixture import (
    COLUMN,
    Components,
    Mixture,
    Participation,
    participation,
)

_LEAST_GAMMA, _MOST_GAMMA = 0.05, 20.0  # the bond return varies so little that 1/γ could be below 0
_KAPPA_MARGIN = 1.5  # for error in the bound on κ
_INCOME_NODES = 17  # odd, as each three carry a parabola
_INCOME_STRETCH = 3.0  # the nodes are evenly spaced in 1 − exp(−ã·income / this)
_LARGEST_SHOCK = 5.0  # of ε
_DENSITY_FLOOR = 1e-4  # so that a stray growth rate does not decide the labels


class SimulatedScore:
    """The score (3.11) of the mixture at `point`, as a function of the reduced form.

    That is, type by type: the mean, 1/γ, σ/γ, ψ/γ and κω/γ; then ã and a. `incomes` has, for
    each copy of `returns`, the rows' simulated incomes at the start of their period.
    """

    def __init__(
        self, mixture: Mixture, point: Floats, incomes: Iterable[Floats], returns: ReturnPaths
    ) -> None:
        data, auxiliary = mixture.data, mixture.unpack(point)
        self.mixture, self.point = mixture, point
        self.copies, self.omega = len(returns.excess), returns.omega
        self._market = mixture.market(returns.excess)
        self._components = mixture.components(point, self._market)

        bond = np.tile(data.bond[data.dates], self.copies)
        regressors = [bond, returns.surprise[:, data.dates].ravel()]
        if mixture.has_kappa:
            regressors.append(returns.variance[:, data.dates].ravel() / self.omega)
        self.regressor_means: Floats = np.mean(regressors, axis=1)
        self._regressors = np.array(regressors) - self.regressor_means[:, None]

        if len(mixture.types) == 1:  # income does not matter, so one node holds everybody
            self._incomes = np.zeros(1)
            self._masses = np.tile(data.date_sums(np.ones(1)), self.copies)[:, None]
        else:
            self._incomes, self._masses = _income_quadrature(data, incomes, auxiliary.bond_slope)
        self._auxiliary_saves = participation(auxiliary.bond_slope * self._incomes)
        self._quadratures = dict(zip(mixture.types, _normal_rules(auxiliary.scales), strict=True))
        self._cache: dict[str, tuple[bytes, Floats]] = {}

    def __call__(self, values: Floats) -> Floats:
        if len(self.mixture.types) == 1:
            sums = self._type_sums("s", values, np.ones(1))
        else:
            n, b, s = values[:-2].reshape(3, -1)
            bond_slope, stock_slope = values[-2:]
            saves = participation(bond_slope * self._incomes).probability  # by income node
            p = participation(stock_slope * self._market.ratio).probability[:, None]  # by date
            sums = (
                self._type_sums("n", n, 1 - saves)
                + (1 - p) * self._type_sums("b", b, saves)
                + p * self._type_sums("s", s, saves)
            )
        scores = self.mixture.scores(self.point, self._market, sums)
        return np.asarray(scores.sum(axis=0) / self.copies)

    def _type_sums(self, kind: str, values: Floats, shares: Floats) -> Floats:
        """Return the mixture's sums over the households of one type, `shares` of each node.

        A finite difference moves one type at a time, so each type's last result is kept.
        """
        key = values.tobytes() + shares.tobytes()
        if kind not in self._cache or self._cache[kind][0] != key:
            mean, inverse_gamma, sd, *loadings = values
            means = mean + np.array([inverse_gamma, *loadings]) @ self._regressors
            nodes, weights = self._quadratures[kind]
            masses, saves = self._masses * shares, self._auxiliary_saves
            sums = _expected_sums(means, sd * nodes, weights, masses, saves, self._components)
            self._cache[kind] = key, sums
        return self._cache[kind][1]

    def kappa_bounds(self) -> Floats:
        """Return by type a bound on |κω/γ|, from how much the data's growth varies between dates.

        The auxiliary model cannot tell aggregate variance from a household's own. So the score has
        roots at which κ explains most of a type's variance, though its mean hardly moves by date.
        """
        observable, variance = self._market.regressors, self._regressors[-1]
        fitted = observable @ np.linalg.lstsq(observable, variance, rcond=None)[0]
        sd_of_effects = self.mixture.date_effects(self.point).std(axis=0)
        return np.asarray(_KAPPA_MARGIN * sd_of_effects / np.std(variance - fitted))


def _normal_rules(scales: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield for each type the nodes and weights of a trapezoid rule for ε.

    The rule's error falls as exp(−2π·d/step), where d is the distance to the score's nearest
    pole: about the narrowest scale, in standard deviations of the type.
    """
    for step in np.clip(0.8 * scales.min() / scales, 0.04, 0.4):
        half = np.arange(0, _LARGEST_SHOCK + step, step)
        nodes = np.concatenate([-half[:0:-1], half])
        density = np.exp(-(nodes**2) / 2)
        yield nodes, density / density.sum()


def _income_quadrature(
    data: GrowthRates, incomes: Iterable[Floats], bond_slope: float
) -> tuple[Floats, Floats]:
    """Return the income at each node, and the rows' weight by date (copy after copy) and node."""
    nodes = -_INCOME_STRETCH * np.log(np.maximum(np.linspace(1, 0, _INCOME_NODES), 1e-30))
    masses = []
    for copy in incomes:
        positions = -np.expm1(-bond_slope / _INCOME_STRETCH * np.maximum(copy, 0))
        masses.append(_share_among_nodes(positions, data.weight, data.edges))
    return nodes / bond_slope, np.concatenate(masses)


@kernel
def _share_among_nodes(positions: Floats, weight: Floats, edges: Integers) -> Floats:
    """Return the rows' weight by date and node, from their `positions` in [0, 1].

    A row goes to three evenly spaced nodes by Lagrange's weights, so parabolas sum exactly.
    """
    masses = np.zeros((len(edges) - 1, _INCOME_NODES))
    pieces = _INCOME_NODES // 2
    for date in range(len(masses)):
        for row in range(edges[date], edges[date + 1]):
            piece = min(int(positions[row] * pieces), pieces - 1)
            x = 2.0 * (positions[row] * pieces - piece) - 1.0  # −1, 0 and 1 at the three nodes
            masses[date, 2 * piece] += weight[row] * x * (x - 1.0) / 2
            masses[date, 2 * piece + 1] += weight[row] * (1.0 - x * x)
            masses[date, 2 * piece + 2] += weight[row] * x * (x + 1.0) / 2
    return masses


@kernel
def _expected_sums(
    means: Floats,
    shocks: Floats,
    weights: Floats,
    masses: Floats,
    saves: Participation,
    components: Components,
) -> Floats:
    """Return the mixture's sums of scores, by date and column, expected over ε and income.

    Growth is `means[date] + shocks[i]` with probability `weights[i]`. `masses` is by date and
    income node, and `saves` is the auxiliary p̃ by node. The density is f = (1 − p̃)·n + p̃·saver,
    with saver = (1 − p)·b + p·s. Income enters a score only by (1 − p̃)/f, p̃/f and p̃′/f, so
    those three are summed over the nodes first.
    """
    centres, precisions, stock_share, _ = components
    precision_n, precision_b, precision_s = precisions[0], precisions[1], precisions[2]
    probabilities, derivatives = saves
    sums, count = np.zeros((len(means), len(COLUMN) - 1)), len(shocks)
    nonsaver, saver = np.empty(count), np.empty(count)
    nonsaver_sum, saver_sum, derivative_sum = np.empty(count), np.empty(count), np.empty(count)
    for date in range(len(means)):
        p, mean = stock_share[date], means[date]
        centre_n, centre_b, centre_s = centres[date, 0], centres[date, 1], centres[date, 2]
        for i in range(count):
            growth = mean + shocks[i]
            nonsaver[i] = student_t(growth, centre_n, precision_n)[0]
            saver[i] = (1.0 - p) * student_t(growth, centre_b, precision_b)[0]
            saver[i] += p * student_t(growth, centre_s, precision_s)[0]

        nonsaver_sum[:], saver_sum[:], derivative_sum[:] = 0.0, 0.0, 0.0
        for node in range(len(probabilities)):
            mass, p_tilde, derivative = masses[date, node], probabilities[node], derivatives[node]
            for i in range(count):
                ratio = mass / ((1.0 - p_tilde) * nonsaver[i] + p_tilde * saver[i])
                nonsaver_sum[i] += ratio * (1.0 - p_tilde)
                saver_sum[i] += ratio * p_tilde
                derivative_sum[i] += ratio * derivative

        for i in range(count):
            n, by_centre_n, by_scale_n = student_t(mean + shocks[i], centre_n, precision_n)
            b, by_centre_b, by_scale_b = student_t(mean + shocks[i], centre_b, precision_b)
            s, by_centre_s, by_scale_s = student_t(mean + shocks[i], centre_s, precision_s)
            posterior_n, savers = weights[i] * nonsaver_sum[i] * n, weights[i] * saver_sum[i]
            posterior_b, posterior_s = savers * (1.0 - p) * b, savers * p * s
            sums[date, COLUMN.centre_n] += posterior_n * by_centre_n
            sums[date, COLUMN.scale_n] += posterior_n * by_scale_n
            sums[date, COLUMN.centre_b] += posterior_b * by_centre_b
            sums[date, COLUMN.scale_b] += posterior_b * by_scale_b
            sums[date, COLUMN.centre_s] += posterior_s * by_centre_s
            sums[date, COLUMN.scale_s] += posterior_s * by_scale_s
            sums[date, COLUMN.bond_slope] += weights[i] * derivative_sum[i] * (saver[i] - n)
            sums[date, COLUMN.stock_share] += savers * (s - b)
    return sums


def match_growth(score: SimulatedScore) -> Match:
    """Estimate the reduced form, with the labels of b and s that the data prefer."""
    mixture, point = score.mixture, score.point
    # Aggregate shocks are shared by a date's households, so the score's variance is taken over
    # dates. The rows' own is added to keep it regular when there are few.
    sums = mixture.date_sums(mixture.components(point, mixture.observed))
    by_date = mixture.scores(point, mixture.observed, sums)
    covariance = score_covariance(by_date) * (1 + 1 / score.copies)
    covariance += 0.1 * mixture.information(point, weight_power=2)
    start, bounds = _start_and_bounds(score)
    search = partial(match_score, score, by_date.sum(axis=0), covariance, bounds)
    if len(mixture.types) == 1:
        return search(_vector(start))
    found = search(_vector(start), other_starts=_other_starts(start, mixture.data))
    if label_evidence(mixture, found.values) < 0:
        found = search(_vector(_exchanged(found.values)))
    return found


def _vector(values: dict[str, float]) -> Floats:
    return np.array(list(values.values()))


def _start_and_bounds(score: SimulatedScore) -> tuple[dict[str, float], Bounds]:
    """Start from the auxiliary estimate, with no loading on the variance."""
    mixture, auxiliary = score.mixture, score.mixture.unpack(score.point)
    median, sd = mixture.data.median_and_sd()
    regressors = mixture.observed.regressors
    psi_bound = 5 * sd / float(regressors[:, mixture.terms.index("excess")].std())
    kappa_bounds = np.clip(score.kappa_bounds(), 1e-3 * sd, 5 * sd) if mixture.has_kappa else None
    table: dict[str, tuple[float, float, float]] = {}  # each name's start and its two bounds
    for i, kind in enumerate(mixture.types):
        mean = regressors.mean(axis=0) @ auxiliary.coefficients[i]
        _, on_bond, on_excess, *_ = auxiliary.coefficients[i]
        shock_sd = auxiliary.scales[i] / T_SCALE_OF_NORMAL
        table |= {
            f"mean_{kind}": (mean, median - 10 * sd, median + 10 * sd),
            f"1/gamma_{kind}": (np.clip(on_bond, 0.5, 5), 1 / _MOST_GAMMA, 1 / _LEAST_GAMMA),
            f"sigma_{kind}/gamma_{kind}": (shock_sd, sd / 50, 10 * sd),
            f"psi_{kind}/gamma_{kind}": (on_excess, -psi_bound, psi_bound),
        }
        if kappa_bounds is not None:
            table[f"kappa_{kind}*omega/gamma_{kind}"] = (0.0, -kappa_bounds[i], kappa_bounds[i])
    if len(mixture.types) > 1:
        slope = auxiliary.bond_slope
        table["bond_slope"] = (slope, slope / 10, 10 * slope)
        table["stock_slope"] = (auxiliary.stock_slope, 0.01, 10.0)
    bounds = Bounds.checked({name: (low, high) for name, (_, low, high) in table.items()})
    return {name: start for name, (start, _, _) in table.items()}, bounds


def _other_starts(first: dict[str, float], data: GrowthRates) -> Iterator[Floats]:
    """Let either type of saver be the calm one, and be rare or common.

    The auxiliary model's fat tails can absorb a rare type, and its estimate then starts far off.
    """
    median, sd = data.median_and_sd()
    for (calm, volatile), stock_slope in product([("s", "b"), ("b", "s")], (0.6, 2.0)):
        start = first | {"stock_slope": stock_slope}
        for kind, scale in ((calm, 0.4), (volatile, 1.2)):
            start[f"mean_{kind}"], start[f"1/gamma_{kind}"] = median, 1.0
            start[f"sigma_{kind}/gamma_{kind}"] = scale * sd
            start[f"psi_{kind}/gamma_{kind}"] = 0.0
        yield _vector(start)


def _exchanged(values: dict[str, float]) -> dict[str, float]:
    """Return the reduced form with bondholders and stockholders exchanged, shares included."""
    other = {"_b": "_s", "_s": "_b"}
    swapped = {name: values[re.sub(r"_[bs]\b", lambda end: other[end[0]], name)] for name in values}
    bondholder_share = 1 - math.expm1(-values["stock_slope"]) ** 2  # (2.6), at Rˢ = Rᶠ
    return swapped | {"stock_slope": -math.log1p(-math.sqrt(bondholder_share))}


def label_evidence(mixture: Mixture, values: dict[str, float]) -> float:
    """Return Vuong's statistic, over dates, for these labels of b and s against the exchanged ones.

    The score has a root for each. Only the way in which the two types' shares move with last
    period's return tells the roots apart, so the data's likelihood chooses. Growth has the normal
    density of (2.9) at the mean variance, and each labelling gets its best a.
    """
    data, market = mixture.data, mixture.observed
    returns = market.regressors[:, 1:3]  # the bond's and the excess
    returns = returns - returns.mean(axis=0)

    def density(kind: str) -> Floats:
        slopes = [values[f"1/gamma_{kind}"], values[f"psi_{kind}/gamma_{kind}"]]
        centres = data.by_row(values[f"mean_{kind}"] + returns @ slopes)
        sd = values[f"sigma_{kind}/gamma_{kind}"]
        return np.asarray(np.exp(-(((data.growth - centres) / sd) ** 2) / 2) / sd + _DENSITY_FLOOR)

    def best_logliks(without_stocks: Floats, with_stocks: Floats) -> Floats:
        def by_date(log_slope: float) -> Floats:
            p = data.by_row(participation(math.exp(log_slope) * market.ratio).probability)
            return data.date_sums(np.log(without_stocks + p * (with_stocks - without_stocks)))

        search = {"bounds": (-4.6, 2.3), "options": {"xatol": 1e-4}}
        return by_date(minimize_scalar(lambda at: -by_date(at).sum(), **search).x)

    saves = participation(values["bond_slope"] * data.income_before).probability
    nonsavers = (1 - saves) * density("n")
    if_b, if_s = (nonsavers + saves * density(kind) for kind in "bs")
    gains = best_logliks(if_b, if_s) - best_logliks(if_s, if_b)
    error = gains.std() * math.sqrt(gains.size)
    return float(gains.sum() / error) if error > 0 else 0.0


def structural_parameters(values: dict[str, float], score: SimulatedScore) -> dict[str, float]:
    """Return the parameters of (2.9), (2.5) and (2.6) from the reduced form."""
    params = {name: value for name, value in values.items() if name.endswith("slope")}
    for kind in score.mixture.types:
        gamma = 1 / values[f"1/gamma_{kind}"]
        psi = gamma * values[f"psi_{kind}/gamma_{kind}"]
        kappa_omega = gamma * values.get(f"kappa_{kind}*omega/gamma_{kind}", 0.0)
        slopes = np.array([1, psi, kappa_omega] if score.mixture.has_kappa else [1, psi])
        log_beta = gamma * values[f"mean_{kind}"] - slopes @ score.regressor_means
        params |= {
            f"beta_{kind}": math.exp(log_beta),
            f"gamma_{kind}": gamma,
            f"sigma_{kind}": gamma * values[f"sigma_{kind}/gamma_{kind}"],
            f"psi_{kind}": psi,
        }
        if score.mixture.has_kappa:
            params[f"kappa_{kind}"] = kappa_omega / score.omega
    return params
