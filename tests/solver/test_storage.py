import tomllib

import h5py
import numpy as np
import pytest

import lifefolio as lf
from tests.models import reference_model, small_model

CASH = np.geomspace(1e-3, 1e9, 200)


@pytest.fixture
def stored(tmp_path):
    solution = lf.solve(small_model({"costs.entry": 0.1, "costs.per_period": 0.01}))
    solution.save(tmp_path / "policy.h5")
    return solution, tmp_path / "policy.h5"


@pytest.mark.parametrize("name", ["infinite", "entry-cost", "persistent-income-cost"])
def test_loading_gives_the_same_policies_bit_for_bit(name, tmp_path):
    solution = lf.solve(reference_model(name))
    solution.save(tmp_path / "policy.h5")
    loaded = lf.load_solution(tmp_path / "policy.h5")
    assert loaded.model == solution.model
    for age in [None] if solution.ages is None else solution.ages[::13]:
        for entered in (False, True):
            where = (CASH, age, solution.states - 1, entered)
            assert loaded.policy(*where).equals(solution.policy(*where))
            assert np.array_equal(loaded.value(*where), solution.value(*where))


def test_the_file_can_be_read_from_the_manual_alone(stored):
    solution, path = stored
    with h5py.File(path) as store:
        labels = [dimension.label for dimension in store["policy/stocks"].dims]
        where = (0, list(store["age"]).index(55), 0, list(store["branch"]).index(b"newcomer"))
        points = store["policy/points"][where]
        cash, stocks = (store[f"policy/{name}"][where][:points] for name in ("cash", "stocks"))
        keys = tomllib.loads(store.attrs["model"])
    assert labels == ["type", "age", "state", "branch", "point"]
    assert np.allclose(np.interp(CASH[:150], cash, stocks), solution.policy(CASH[:150], 55).stocks)
    defaults = {"bequest": 0, "rank_weighting": 1, "habit": 0}
    assert keys["preferences"] == {"risk_aversion": 4, "discount_factor": 0.95} | defaults
    assert not {"method", "grid_points", "grid_max", "grid_scale"} & keys["numerics"].keys()


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.99])
def test_a_file_cut_short_is_refused(stored, kept):
    _, path = stored
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(lf.InputError, match=r"policy\.h5.*(cut short|not an HDF5)"):
        lf.load_solution(path)


def test_a_flipped_byte_in_a_policy_is_refused(stored):
    _, path = stored
    with h5py.File(path) as store:
        offset = store["policy/consumption"].id.get_chunk_info(3).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 100] ^= 1
    path.write_bytes(content)
    with pytest.raises(lf.InputError, match="damaged"):
        lf.load_solution(path)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("format_version", 99, "format_version is 99.*Upgrade"),
        ("format", "lifefolio-table", "its format is lifefolio-table"),
        ("model", reference_model("infinite").to_toml(), "do not fit its model"),
    ],
    ids=["newer", "foreign", "another model"],
)
def test_a_foreign_or_newer_file_is_refused(stored, attribute, value, message):
    _, path = stored
    with h5py.File(path, "r+") as store:
        store.attrs[attribute] = value
    with pytest.raises(lf.InputError, match=message):
        lf.load_solution(path)
