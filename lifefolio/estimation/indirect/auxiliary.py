"""What indirect inference needs of its statistics, and a user's function in that form."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.bootstrap import Bootstrap
from lifefolio.estimation.columns import number_column


class Measure(ABC):
    """A list of statistics, fixed by the data and then taken of any panel."""

    names: pd.Index
    observed: Floats
    """The statistics of the data. NaN marks one that the data cannot give."""

    @abstractmethod
    def of(self, panel: pd.DataFrame) -> Floats:
        """Return the statistics of a simulated panel, seen at the data's ages."""

    @abstractmethod
    def replicates(self, panel: pd.DataFrame, bootstrap: Bootstrap) -> Floats:
        """Return the statistics of resampled panels, one row each."""


class Auxiliary(ABC):
    """Built-in statistics."""

    @abstractmethod
    def measure(self, data: pd.DataFrame) -> Measure:
        """Check the data's columns, and fix the statistics that they call for."""


class FunctionMeasure(Measure):
    """The statistics that a user's function returns, matched by their labels."""

    def __init__(self, function: Callable[[pd.DataFrame], pd.Series], data: pd.DataFrame) -> None:
        self._function = function
        self._ages = np.unique(number_column(data, "age")).round(6)
        observed = self._call(data.copy())
        self.names, self.observed = observed.index, observed.to_numpy()

    def of(self, panel: pd.DataFrame) -> Floats:
        return self._aligned(self._at_ages(panel))

    def replicates(self, panel: pd.DataFrame, bootstrap: Bootstrap) -> Floats:
        samples = bootstrap.panels(self._at_ages(panel))
        return np.array([self._aligned(sample) for sample in samples])

    def _at_ages(self, panel: pd.DataFrame) -> pd.DataFrame:
        seen = np.isin(panel["age"].to_numpy(dtype=float).round(6), self._ages)
        return panel.copy() if seen.all() else panel[seen].reset_index(drop=True)

    def _aligned(self, panel: pd.DataFrame) -> Floats:
        return self._call(panel).reindex(self.names).to_numpy()

    def _call(self, panel: pd.DataFrame) -> pd.Series:
        found = self._function(panel)
        if not isinstance(found, pd.Series):
            raise InputError(
                f"auxiliary returned a {type(found).__name__}, but must return a pandas Series "
                "with one labelled number per statistic."
            )
        if found.index.has_duplicates:
            label = found.index[found.index.duplicated()][0]
            raise InputError(
                f"auxiliary returned {label} twice. Give each statistic its own label."
            )
        try:
            return pd.Series(found.to_numpy(dtype=float, na_value=np.nan), found.index)
        except (TypeError, ValueError) as error:
            raise InputError(f"auxiliary must return numbers only ({error}).") from None
