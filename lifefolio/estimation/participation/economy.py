"""The limited-participation economy of Czellar, Garcia and Le Grand (2022), (2.1) to (2.9)."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, suggest
from lifefolio.core.settings import (
    NonNegative,
    Positive,
    Settings,
    read_toml,
    shipped_files,
    shipped_or_own,
)
from lifefolio.core.storage.files import PathLike
from lifefolio.core.text import html_table

Variant = Literal["limited", "unlimited", "constant-volatility"]
Persistence = Annotated[float, Field(gt=-1, lt=1)]

TYPES = ("n", "b", "s")
"""Non-participants, bondholders and stockholders, in the order of every array by type."""
TYPE_NAMES = ("nonparticipant", "bondholder", "stockholder")
TYPE_PARAMETERS = ("beta", "gamma", "kappa", "psi", "sigma")
INCOME_PARAMETERS = ("income_intercept", "income_persistence", "income_sd")
PARAMETERS = (
    *(f"{name}_{kind}" for name in TYPE_PARAMETERS for kind in TYPES),
    *("bond_slope", "stock_slope", *INCOME_PARAMETERS),
    *("mu", "omega", "phi", "sigma"),
)
FIXED: dict[str, tuple[str, ...]] = {
    "limited": (),
    "unlimited": (
        *(f"{name}_{kind}" for name in TYPE_PARAMETERS for kind in "nb"),
        *("bond_slope", "stock_slope"),
    ),
    "constant-volatility": ("kappa_n", "kappa_b", "kappa_s", "phi", "sigma"),
}
"""The parameters that each variant sets, and that its file leaves out."""

DEFAULT_ECONOMY = "czellar-garcia-le-grand"
_SHIPPED = Path(__file__).parent / "economies"


class Economy(Settings):
    """The parameters of one variant, per quarter. It has the keys of a file, and never changes."""

    variant: Variant = "limited"
    beta_n: Positive | None = None
    beta_b: Positive | None = None
    beta_s: Positive
    gamma_n: Positive | None = None
    gamma_b: Positive | None = None
    gamma_s: Positive
    kappa_n: float | None = None
    kappa_b: float | None = None
    kappa_s: float | None = None
    psi_n: float | None = None
    psi_b: float | None = None
    psi_s: float
    sigma_n: Positive | None = None
    sigma_b: Positive | None = None
    sigma_s: Positive
    bond_slope: Positive | None = None
    stock_slope: Positive | None = None
    income_intercept: float
    income_persistence: Persistence
    income_sd: Positive
    mu: float
    omega: Positive
    phi: Persistence | None = None
    sigma: NonNegative | None = None

    def __repr__(self) -> str:
        return f"<Economy: {self.variant}, {len(self.free)} free parameters>"

    def __str__(self) -> str:
        return self.to_toml()

    def _repr_html_(self) -> str:
        rows = [[name, *(f"{x:.6g}" for x in self.by_type(name))] for name in TYPE_PARAMETERS]
        header = ["", *(f"{name} ({kind})" for name, kind in zip(TYPE_NAMES, TYPES, strict=True))]
        common = [(name, f"{value:.6g}") for name, value in self.params.items()]
        tables = html_table(rows, header, f"Economy: {self.variant}. Parameters per quarter.")
        return tables + html_table(common[len(rows) * len(TYPES) :], ("All types", "Value"))

    @classmethod
    def from_params(cls, params: Mapping[str, float], variant: Variant = "limited") -> Self:
        """Build a variant from a dictionary such as `params`, whatever it holds for fixed names."""
        fixed = FIXED.get(variant, ())
        return cls(variant=variant, **{k: v for k, v in params.items() if k not in fixed})

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that this variant leaves free."""
        return tuple(name for name in PARAMETERS if name not in FIXED[self.variant])

    @property
    def params(self) -> dict[str, float]:
        """All 24 parameters, with those that the variant fixes.

        Constant volatility has κ = φ = σ = 0. Under unlimited participation both slopes are
        infinite, and every type has the stockholders' parameters.
        """
        return {name: self._value(name) for name in PARAMETERS}

    def by_type(self, name: str) -> Floats:
        """Return beta, gamma, kappa, psi or sigma for the three types."""
        if name not in TYPE_PARAMETERS:
            advice = suggest(name, TYPE_PARAMETERS)
            raise InputError(f"{name} is not a parameter of a type. {advice}")
        return np.array([self._value(f"{name}_{kind}") for kind in TYPES])

    def type_chances(self, income: ArrayLike, return_ratio: ArrayLike) -> Floats:
        """Return the probabilities of the types, (2.5) to (2.7), along a new last axis.

        `return_ratio` is the gross stock return over the bond's, at the date of `income`.
        """
        income, ratio = np.broadcast_arrays(np.asarray(income, float), return_ratio)
        if self.variant == "unlimited":
            saves = buys = np.ones(income.shape)
        else:
            saves = np.expm1(-self._value("bond_slope") * np.maximum(income, 0)) ** 2
            buys = np.expm1(-self._value("stock_slope") * ratio) ** 2
        return np.stack([1 - saves, saves * (1 - buys), saves * buys], axis=-1)

    def replace(self, changes: Mapping[str, Any]) -> "Economy":
        """Return a copy with new values, checked again. A new variant drops what it fixes."""
        if not isinstance(changes, Mapping):
            raise InputError('The changes must be a dictionary, such as {"gamma_s": 2}.')
        fixed = FIXED.get(str(changes.get("variant")), ())
        kept = {key: value for key, value in self.to_dict().items() if key not in fixed}
        return Economy(**kept | {str(key): value for key, value in changes.items()})

    def _value(self, name: str) -> float:
        if (value := getattr(self, name)) is not None:
            return float(value)
        if self.variant == "constant-volatility":
            return 0.0
        return math.inf if name.endswith("slope") else self._value(name[:-1] + "s")

    @model_validator(mode="after")
    def _has_the_keys_of_its_variant(self) -> Self:
        for name in PARAMETERS:
            value, is_fixed = getattr(self, name), name in FIXED[self.variant]
            if value is None and not is_fixed:
                raise InputError(f'{name} is missing. The variant "{self.variant}" needs a value.')
            if value is not None and is_fixed:
                raise InputError(
                    f'{name} is {value:g}, but the variant "{self.variant}" fixes it. Leave it '
                    'out, or set variant = "limited".'
                )
        return self


def positive_variance(omega: float, gap: Floats) -> Floats:
    """Return the variance of returns (2.4), where the latent one of (2.3) is `omega + gap`."""
    return np.where(gap >= 0, omega + gap, omega**2 / (omega + np.abs(gap)))


def shipped_economies() -> dict[str, Path]:
    """Return the file of each shipped economy by name."""
    return shipped_files(_SHIPPED)


def load_economy(source: PathLike = DEFAULT_ECONOMY) -> Economy:
    """Load a shipped economy by name, or an economy's file by path."""
    return Economy.from_keys(read_toml(shipped_or_own(source, _SHIPPED, "economy")), str(source))


def economy_of(source: object) -> Economy:
    """Return an economy itself, or the one that an estimate holds."""
    economy = getattr(source, "economy", source)
    if not isinstance(economy, Economy):
        raise InputError(
            f"economy is {source!r:.60}, but must come from load_economy, or be an estimate of "
            "limited_participation."
        )
    return economy
