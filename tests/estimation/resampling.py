"""Bootstrap samples as whole panels, on which pandas can take any statistic."""

from lifefolio.estimation.base.bootstrap import household_counts, resample
from lifefolio.estimation.base.checks import household_codes


def resampled_panels(panel, replicates, seed, size=None):
    codes = household_codes(panel)
    for number in range(replicates):
        yield resample(panel, codes, household_counts(seed, number, codes.max() + 1, size))
