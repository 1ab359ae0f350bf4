"""From a clean panel to what a household survey would record of it."""

import math
import zlib
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.core.kernels.compiled import float_of, kernel, routine
from lifefolio.core.kernels.vector_math import exp, log
from lifefolio.core.settings import NonNegative, Positive, Settings
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.simulate.lives import AMOUNTS

REPORTED = ("income", "consumption", "stocks", "bonds")
"""The amounts that a household tells an interviewer."""
HIDDEN = frozenset({*AMOUNTS, "state", "type"} - {*REPORTED, "share"})
_NOT_AMOUNTS = ("household", "age", "share", "participates")

_STREAMS = 1000  # far above the simulator's shocks, which count from 0
_SCHEDULE, _NOISE = 0, 1
_LARGEST_NOISE = 5.0  # a log sd beyond this is a percentage by mistake

Words = NDArray[np.uint64]


class _Rotation(NamedTuple):
    """When households are interviewed, in periods."""

    span: int  # from the youngest age interviewed to the oldest
    stride: int  # between interviews
    waves: int  # or 0 if households never rotate out
    attrition: float


class Survey(Settings):
    """Who is interviewed when, and how their answers differ from the truth. See `survey`."""

    prefix: ClassVar[str] = "survey."

    noise: NonNegative | dict[str, NonNegative] = 0.0
    every: Positive | None = None
    waves: int | None = Field(default=None, ge=1)
    attrition: float = Field(default=0.0, ge=0, lt=1)
    top_code: Positive | dict[str, Positive] | None = None
    cross_section: bool = False
    ages: tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("every", "waves", "attrition"):
            if self.cross_section and getattr(self, name):
                raise InputError(
                    f"survey.{name} is {getattr(self, name):g}, but a cross-section interviews "
                    f"each household once. Leave out {name} or cross_section."
                )
        for sd in self.noise.values() if isinstance(self.noise, dict) else [self.noise]:
            if sd >= _LARGEST_NOISE:
                raise InputError(
                    f"survey.noise is {sd:g}, but must be the sd of a log error, below "
                    f"{_LARGEST_NOISE:g}: an error of about 20% is 0.2."
                )
        if self.ages is not None and (len(self.ages) != 2 or self.ages[0] > self.ages[1]):
            raise InputError(
                f"survey.ages is {list(self.ages)}, but must be the youngest and the oldest age "
                "interviewed, such as [25, 79]."
            )
        return self

    def observe(
        self, panel: pd.DataFrame, seed: int | None, purpose: Purpose = Purpose.SIMULATION
    ) -> pd.DataFrame:
        """Return the rows and columns that the survey records, under the panel's own index.

        Each random number is a hash of the seed, the household and the age. It is therefore the
        same in the panels of two different models, whoever else is alive in them.
        """
        _check_panel(panel)
        seed = checked_seed(seed)
        households, ages = _identities(panel["household"]), _numbers(panel, "age")
        rows = self._interviews(households, ages, _key(seed, purpose, _SCHEDULE))
        seen = panel[[name for name in panel.columns if name not in HIDDEN]]
        if rows is not None:
            seen, households, ages = seen.take(rows), households[rows], ages[rows]
        answers: dict[str, Any] = {}
        for name, sd in _by_column("noise", self.noise, seen).items():
            key = _key(seed, purpose, _NOISE, zlib.crc32(name.encode()))
            answers[name] = _numbers(seen, name) * _errors(households, ages, key, sd)
        for name, top in _by_column("top_code", self.top_code, seen).items():
            answers[name] = np.minimum(_answer(seen, answers, name), top)
        answers |= _portfolio(seen, answers)
        if not answers:
            return seen.copy(deep=False)
        columns = {name: answers.get(name, seen[name].array) for name in seen.columns}
        return pd.DataFrame(columns, index=seen.index, copy=False)

    def _interviews(self, households: Words, ages: Floats, key: np.uint64) -> Integers | None:
        """Return the positions of the rows that are interviewed, or None for all."""
        waves = 1 if self.cross_section else self.waves or 0
        if not (waves or self.every or self.attrition or self.ages):
            return None
        lived = np.unique(pd.unique(ages).round(6))
        step = float(np.diff(lived).min()) if len(lived) > 1 else self.every or 1.0
        stride = round((self.every or step) / step)
        if self.every and not math.isclose(stride * step, self.every, rel_tol=1e-3):
            raise InputError(
                f"survey.every is {self.every:g}, but must be a multiple of {step:g}, the step "
                "between the panel's ages."
            )
        youngest, oldest = self.ages or (lived[0], lived[-1])
        covered = lived[(lived > youngest - 1e-6) & (lived < oldest + 1e-6)]
        if not len(covered):
            raise InputError(
                f"survey.ages is [{youngest:g}, {oldest:g}], but the panel's ages run from "
                f"{lived[0]:g} to {lived[-1]:g}."
            )
        periods = np.rint((ages - covered[0]) / step).astype(np.int64)
        span = int((oldest - covered[0]) / step + 1e-3) + 1
        return _schedule(households, periods, key, _Rotation(span, stride, waves, self.attrition))


def survey(
    panel: pd.DataFrame,
    *,
    noise: float | dict[str, float] = 0.0,
    every: float | None = None,
    waves: int | None = None,
    attrition: float = 0.0,
    top_code: float | dict[str, float] | None = None,
    cross_section: bool = False,
    ages: tuple[float, float] | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Turn a simulated panel into one like real data, without the columns that no survey sees.

    Args:
        panel: A panel from `simulate_panel`. Columns that it does not know, such as traits, stay.
        noise: The sd of a normal error in the log of each amount, or such an sd by column.
        every: Years between interviews. Households start at staggered ages.
        waves: Interviews before a household rotates out. It rotates in at a random age.
        attrition: The chance of leaving for good after each interview.
        top_code: The largest amount of money recorded, or such an amount by column.
        cross_section: Interview each household once, at a random age, if it is then alive.
        ages: The youngest and the oldest age interviewed. The default is the panel's.
        seed: None draws a fresh one.
    """
    design = Survey(
        noise=noise,
        every=every,
        waves=waves,
        attrition=attrition,
        top_code=top_code,
        cross_section=cross_section,
        ages=ages,
    )
    seen = design.observe(panel, seed)
    if seen.empty:
        raise InputError("The survey interviews nobody in this panel. Simulate more households.")
    for name, top in _by_column("top_code", design.top_code, seen).items():
        if 2 * (seen[name] == top).sum() > (seen[name] > 0).sum():
            warn(
                f"survey.top_code caps most of {name} at {top:g}. It is an amount in the panel's "
                "money units, not a quantile."
            )
    return seen


def _check_panel(panel: pd.DataFrame) -> None:
    if not isinstance(panel, pd.DataFrame):
        raise InputError(f"panel is a {type(panel).__name__}, but must be a DataFrame.")
    if panel.empty:
        raise InputError("The panel has no rows. Give one from simulate_panel.")
    if panel.columns.has_duplicates:
        repeated = panel.columns[panel.columns.duplicated()][0]
        raise InputError(f"The panel has two columns called {repeated}. Keep one.")
    for name in ("household", "age"):
        if name not in panel.columns:
            raise InputError(f"The panel has no column {name}. A survey needs household and age.")


def _numbers(panel: pd.DataFrame, name: str) -> Floats:
    if panel[name].dtype.kind in "iuf":
        numbers = panel[name].to_numpy(dtype=float, na_value=np.nan)
        if np.isfinite(numbers).all():
            return np.require(numbers, requirements=["C", "W"])  # one type, so one compilation
    raise InputError(f"The panel's column {name} must hold a finite number in every row.")


def _identities(households: "pd.Series[Any]") -> Words:
    if households.hasnans:
        row = households.isna().idxmax()
        raise InputError(f"The panel's column household is missing in row {row}.")
    if households.dtype.kind in "iu":
        return households.to_numpy(np.int64).astype(np.uint64)
    return pd.util.hash_array(households.to_numpy())


def _by_column(
    option: str, value: float | dict[str, float] | None, seen: pd.DataFrame
) -> dict[str, float]:
    if not isinstance(value, dict):
        return {name: value for name in REPORTED if name in seen.columns} if value else {}
    amounts = [str(name) for name in seen.columns if name not in _NOT_AMOUNTS]
    for name in value:
        if name not in amounts:
            raise InputError(
                f"survey.{option} names {name}, which is not an amount that the survey records. "
                f"{suggest(name, amounts)}"
            )
    return value


def _answer(seen: pd.DataFrame, answers: dict[str, Any], name: str) -> Floats:
    return np.asarray(answers[name]) if name in answers else _numbers(seen, name)


def _portfolio(seen: pd.DataFrame, answers: dict[str, Any]) -> dict[str, Any]:
    """Return the share that the reported amounts imply. No error moves stocks to or from zero."""
    if not ({"stocks", "bonds"} & answers.keys() and {"stocks", "bonds", "share"} <= set(seen)):
        return {}
    stocks = _answer(seen, answers, "stocks")
    savings = stocks + np.maximum(_answer(seen, answers, "bonds"), 0.0)
    return {"share": stocks / np.maximum(savings, np.finfo(float).tiny)}


def _key(seed: int, purpose: Purpose, *path: int) -> np.uint64:
    return np.uint64(stream(seed, purpose, _STREAMS, *path).integers(2**64, dtype=np.uint64))


@routine
def _mix(word: np.uint64) -> np.uint64:
    """Return the next number of SplitMix64 (Steele, Lea and Flood 2014), which serves as a hash."""
    word = word + np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@routine
def _uniform(word: np.uint64) -> float:
    """Return a number in (0, 1], from a float in [1, 2) with the word's leading bits."""
    return float(2.0 - float_of(np.int64(word >> np.uint64(12)) | (1023 << 52)))


@kernel
def _errors(households: Words, ages: Floats, key: np.uint64, sd: float) -> Floats:
    """Return a lognormal factor with median one for each row, by Box and Muller's method."""
    factors = np.empty(len(ages))
    age_words = ages.view(np.uint64)
    for row in range(len(ages)):
        word = _mix(_mix(households[row] ^ key) ^ age_words[row])
        angle = (_uniform(_mix(word)) - 0.5) * math.pi
        series = 1.0  # for the sine, because a call to libm would not vectorise
        for term in range(7, 0, -1):
            series = 1.0 - series * (angle * angle) * (1.0 / (2 * term * (2 * term + 1)))
        factors[row] = exp(sd * math.sqrt(abs(2.0 * log(_uniform(word)))) * angle * series)
    return factors


@kernel
def _schedule(
    households: Words, periods: Integers, key: np.uint64, rotation: _Rotation
) -> Integers:
    """Return the rows that fall on an interview."""
    span, stride, waves, attrition = rotation
    rows, count = np.empty(len(periods), np.int64), 0
    # Some rotate in before the first age, so that every age is interviewed equally often.
    early = max(waves - 1, 0) * stride
    start, interviews = 0, 0.0
    for row in range(len(periods)):
        if row == 0 or households[row] != households[row - 1]:
            word = _mix(households[row] ^ key)
            start = _pick(_mix(word), span + early if waves else stride) - early
            interviews = float(waves or span)
            if attrition > 0:
                stays = math.log(_uniform(word)) / math.log1p(-attrition)
                interviews = min(interviews, 1.0 + np.floor(stays))
        since = periods[row] - start
        if 0 <= periods[row] < span and 0 <= since < interviews * stride and since % stride == 0:
            rows[count] = row
            count += 1
    return rows[:count]


@routine
def _pick(word: np.uint64, choices: int) -> int:
    """Pick evenly from 0 to `choices` − 1, so that one more choice moves only those who take it.

    The oldest age in a panel depends on who survives, and must not reshuffle the others. This is
    the jump consistent hash of Lamping and Veach (2014).
    """
    picked, jump = 0, 0.0
    while jump < choices:
        picked = int(jump)
        jump, word = (picked + 1) / _uniform(word), _mix(word)
    return picked
