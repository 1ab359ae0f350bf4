"""Models that were fitted, and the reasons for those that the data do not allow."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import lifefolio as lf
from lifefolio.estimation.base.result import Estimate
from lifefolio.report.page import Text

Fit = TypeVar("Fit", bound=Estimate[Any])


class Attempts(Generic[Fit]):
    """Both `fits` and `reasons` are by the paper's name for the model."""

    def __init__(self) -> None:
        self.fits: dict[str, Fit] = {}
        self.reasons: dict[str, str] = {}

    def attempt(self, name: str, fit: Callable[..., Fit], *arguments: object) -> None:
        """Keep the estimate, or else the estimator's refusal."""
        try:
            self.fits[name] = fit(*arguments)
        except lf.InputError as error:
            self.reasons[name] = str(error)

    def refusals(self) -> list[Text]:
        """Return each reason once, with the models that it stopped."""
        return [
            Text(f"{names} could not be run. {reason}", warning=True)
            for reason, names in _grouped(self.reasons.items()).items()
        ]

    def omission(self) -> str:
        """Name the models that could not be run, with the first one's reason."""
        (first, reason), *others = self.reasons.items()
        if any(other != reason for _, other in others):
            reason = f"{first}: {reason} Their table's section has each one's reason."
        return f"{', '.join(self.reasons)} could not be run. {reason}"

    def notes(self) -> list[Text]:
        """Return each of the estimates' notes once, with the models that it is about."""
        pairs = ((name, note) for name, fit in self.fits.items() for note in fit.notes)
        notes = [Text(f"{names}: {note}") for note, names in _grouped(pairs).items()]
        return [*(Text(doubt, warning=True) for doubt in self.doubts()), *notes]

    def doubts(self) -> list[str]:
        """Name the estimates that did not converge."""
        return [f"{name} did not converge." for name, fit in self.fits.items() if not fit.converged]


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return {text: ", ".join(each) for text, each in names.items()}
