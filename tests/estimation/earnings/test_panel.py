import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError, LifefolioWarning
from lifefolio.estimation.earnings.panel import Waves


def test_gaps_become_sites_without_rows():
    table = pd.DataFrame({"id": [7, 3, 3, 7, 3, 7], "age": [44, 36, 30, 40, 32, 42]})
    waves = Waves.of(table, "id", "age")
    assert list(waves.rows) == [2, 4, -1, 1, 3, 5, 0] and waves.years == 2
    assert list(waves.ages[:4]) == [30, 32, 34, 36] and list(waves.households) == [0] * 4 + [1] * 3
    with pytest.raises(InputError, match="repeats id 3 at age 36"):
        Waves.of(pd.concat([table, table[1:2]]), "id", "age")
    with pytest.raises(InputError, match="too few waves"):
        Waves.of(table[:2], "id", "age")


def test_noisy_ages_and_a_stray_year_leave_the_step_alone():
    generator, years = np.random.default_rng(0), np.tile([0, 2, 4, 6], 300)
    table = pd.DataFrame({"id": np.arange(1200) // 4, "year": years + (np.arange(1200) == 3)})
    for noise in (generator.integers(2, size=1200), generator.uniform(-0.4, 0.4, 1200)):
        for wave in (None, "year"):
            with pytest.warns(LifefolioWarning, match="2 apart"):
                waves = Waves.of(table.assign(age=30 + years + noise), "id", "age", wave)
            assert waves.years == 2 and waves.observed.all()
