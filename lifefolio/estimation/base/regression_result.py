"""What the results of all regressions share."""

from dataclasses import dataclass

from lifefolio.estimation.base.result import Estimate, Params
from lifefolio.estimation.base.sample import Sample


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionEstimate(Estimate[Params]):
    """An estimate on the rows of a table."""

    errors: str
    """How the standard errors were found."""
    _sample: Sample

    def facts(self) -> dict[str, str]:
        weighted = "yes" if self._sample.is_weighted else "no"
        return super().facts() | {"Weighted": weighted, "Standard errors": self.errors}
