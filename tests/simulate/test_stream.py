"""A streamed panel is the panel of `simulate_panel`, in every format."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.data import table_writer
from lifefolio.data.table_writer import fast_lines, write_blocks, write_table
from lifefolio.simulate import stream

SEED = 2
FORMATS = [".csv", ".dta", ".h5", ".parquet"]
SHORT = {
    "lifecycle": {"first_age": 50, "retirement_age": 53, "last_age": 55, "survival": 0.9},
    "preferences": {"risk_aversion": 6, "discount_factor": 0.95},
    "income": {"permanent_sd": 0.1, "transitory_sd": 0.2, "replacement_rate": 0.5},
    "assets": {"bond_return": 1.02, "equity_premium": 0.04, "stock_sd": 0.2},
}
TYPES = [
    {"weight": 1, "traits": {"school": "none", "code": 1}},
    {"weight": 0.001, "traits": {"school": '=a "long", rare nämé', "code": 2**40}},
]


@pytest.fixture(scope="module")
def solution():
    return lf.solve(lf.Model.from_keys(SHORT | {"types": TYPES}, "short"))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(stream, "_ROWS_AT_ONCE", 1)


@pytest.mark.parametrize("extension", FORMATS)
def test_the_rows_are_those_of_simulate_panel(tmp_path, solution, extension):
    options = {"initial_wealth": np.linspace(0, 3, 2100), "returns": "common"}
    panel = lf.simulate_panel(solution, 2100, SEED, **options)
    rare = panel["household"][panel["type"] == 1]
    assert rare.min() >= 512, "the widest values must be missing from the first block"
    path = tmp_path / f"panel{extension}"
    assert stream.stream_panel(solution, path, 2100, SEED, **options) == len(panel)
    pd.testing.assert_frame_equal(lf.read_table(path), panel, check_exact=True, check_dtype=False)


@pytest.mark.parametrize("extension", FORMATS)
def test_memory_does_not_grow_with_the_lives(tmp_path, extension):
    if extension == ".csv":
        pytest.importorskip("pyarrow")  # pandas alone is too slow under tracemalloc
    plain = lf.solve(lf.Model.from_keys(SHORT, "short"))

    def peak(households):
        tracemalloc.start()
        try:
            stream.stream_panel(plain, tmp_path / f"panel{extension}", households, 1, threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_writer, "_FEWEST_CELLS", 0)
        peak(600)  # imports
        assert peak(24 * 512) < lf.simulate_panel(plain, 24 * 512, 1).memory_usage().sum() / 2


def test_stata_describes_the_columns(tmp_path, solution):
    stream.stream_panel(solution, tmp_path / "panel.dta", 600, SEED)
    with pd.read_stata(tmp_path / "panel.dta", iterator=True) as reader:
        labels = reader.variable_labels()
    assert [name for name, label in labels.items() if not label] == ["school", "code"]
    assert labels["cash"].startswith("Cash on hand")


def test_joined_stata_blocks_are_the_file_that_pandas_writes(tmp_path):
    table = pd.DataFrame({"x": np.arange(9) / 7, "n": np.arange(9), "s": [*"abcdefgh", "longer"]})
    write_blocks(
        [table[:4], table[4:]], tmp_path / "ours.dta", table[["s"]][8:].reset_index(drop=True)
    )
    table.to_stata(tmp_path / "theirs.dta", version=118, write_index=False, byteorder="little")
    ours, theirs = (
        content[: content.index(b"<timestamp>")] + content[content.index(b"</timestamp>") :]
        for content in ((tmp_path / name).read_bytes() for name in ("ours.dta", "theirs.dta"))
    )
    assert ours == theirs
    with pytest.raises(lf.InputError, match="changes its Stata type"):
        write_blocks([table[:4], table[4:]], tmp_path / "ours.dta")


def test_csv_has_the_same_bytes_with_and_without_arrow(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    generator, count = np.random.default_rng(1), 20_000
    edges = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 9.9e-5, 1e10, 1e10 - 1, 1e15, 1e16, 5e-324]
    words = ["plain", "", None, 'a "b"', "a,b", "a\nb", "a\rb", "=1+1", " γ "]
    table = pd.DataFrame(
        {
            "bits": generator.integers(-(2**63), 2**63, count).view(float),
            "usual": generator.normal(size=count) * 10.0 ** generator.integers(-6, 13, count),
            "round": generator.integers(-99, 99, count) * 10.0 ** generator.integers(-6, 13, count),
            "edges": np.resize(edges, count),
            "whole": generator.integers(-(2**63), 2**63, count),
            "truth": generator.random(count) < 0.5,
            "words": np.resize(np.array(words, object), count),
        }
    )
    assert fast_lines(table) is not None
    write_table(table, tmp_path / "fast.csv")
    monkeypatch.setitem(sys.modules, "pyarrow.compute", None)
    assert fast_lines(table) is None
    write_table(table, tmp_path / "slow.csv")
    assert (tmp_path / "fast.csv").read_bytes() == (tmp_path / "slow.csv").read_bytes()


def test_a_long_table_is_spelt_a_slice_at_a_time(tmp_path, monkeypatch):
    table, sizes = pd.DataFrame({"x": np.arange(60_001) / 7, "n": np.arange(60_001)}), []

    def watched(rows):
        sizes.append(rows.size)
        return fast_lines(rows)

    monkeypatch.setattr(table_writer, "fast_lines", watched)
    monkeypatch.setattr(table_writer, "_CSV_CELLS", 60_000)
    write_table(table, tmp_path / "table.csv")
    assert sizes == [60_000, 60_000, 2]
    assert (tmp_path / "table.csv").read_text() == table.to_csv(index=False, lineterminator="\n")


def test_stata_takes_a_trait_named_self(tmp_path):
    types = [{"weight": 1, "traits": {"self": employed}} for employed in (0, 1)]
    solution = lf.solve(lf.Model.from_keys(SHORT | {"types": types}, "short"))
    stream.stream_panel(solution, tmp_path / "panel.dta", 600, SEED)
    written = pd.read_stata(tmp_path / "panel.dta")["self"]
    assert written.tolist() == lf.simulate_panel(solution, 600, SEED)["type"].tolist()
