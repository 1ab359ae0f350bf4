import pytest

import lifefolio as lf


@pytest.fixture(scope="session")
def economy():
    return lf.load_economy("czellar-garcia-le-grand")


@pytest.fixture(scope="session")
def small(economy):
    return lf.simulate_economy(economy, households=400, periods=24, seed=2)
