"""Ways to spoil a valid file, and the one way in which a reader may fail."""

import copy
import datetime
import os
import signal
import warnings
from contextlib import contextmanager

import tomli_w
from hypothesis import settings
from hypothesis import strategies as st

import lifefolio as lf

NUMBERS = [0, 1, -1, 2, 3, 0.0, 0.5, 0.999999, 1.0, 1.5, -0.5, 1e-9, 1e-300, 5e-324, 40, 1e6]
HUGE = [10**9, 2**63, 10**400, 1e18, 1e300, 1.7e308, -1e300, float("inf"), float("nan")]
WORDS = ["", " ", "x", "none", "1", "~nobody/x", "a\0b", ".", "..", "²", "1.0", "a" * 300, "`", "~"]
CELLS = [
    *("", " ", '"', '""', "NA", "none", "x", "true", "007", "-", "1,5", "1.234", "1 234,5", "(3)"),
    *("5%", "$4", "1e999", "-inf", "1e308", "9" * 20, "9" * 400, "9" * 5000, "²", "٣", "\u200b"),
    *("2001Q5", "2001Q1", "31/02/2001", "1/2/03", "1000-01-01", "2999-12-31 23:59+23", "Total"),
    *("Jan 2001", "2001-01-01T25:00", "Note: x", "sep=;", "=1+1", "'", "\0", "\x1a", "200001"),
]
ENCODINGS = ["utf-8"] * 6 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]

numbers = st.sampled_from(NUMBERS + HUGE) | st.floats(-2, 20) | st.integers(-2, 12)
scalars = (
    numbers
    | st.sampled_from([*WORDS, True, False, datetime.date(2001, 1, 1), datetime.time(1)])
    | st.text(max_size=5)
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=4,
)


def examples(count):
    """Run `count` seeded examples, or FUZZ times as many in a longer campaign."""
    return settings(max_examples=count * int(os.environ.get("FUZZ", "1")))


@contextmanager
def only_input_errors(seconds=300):
    """Fail on any other exception, on a RuntimeWarning, and on a hang. Compiling takes time."""

    def hang(*_):
        raise SystemExit("the reader hangs")  # no reader's `except Exception` can swallow it

    previous = signal.signal(signal.SIGVTALRM, hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            try:
                yield
            except lf.InputError as error:
                assert str(error).strip()
        for warning in seen:
            assert not issubclass(warning.category, RuntimeWarning), str(warning)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def _places(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree[:3]):
        yield tree, key
        if isinstance(value, dict | list):
            yield from _places(value)


@st.composite
def changed_keys(draw, valid, texts=st.nothing()):  # noqa: B008 - a strategy never changes
    """Return one of the valid trees with a few values, types or keys changed, as TOML."""
    tree = copy.deepcopy(valid[draw(st.integers(0, len(valid) - 1))])
    known = [(key, table[key]) for each in valid for table, key in _places(each)]
    for _ in range(draw(st.sampled_from([1, 1, 2, 3]))):
        places = list(_places(tree))
        table, key = places[draw(st.integers(0, len(places) - 1))]
        other_key, other = copy.deepcopy(known[draw(st.integers(0, len(known) - 1))])
        change = draw(st.sampled_from(["alike"] * 5 + ["any", "any", "drop", "borrow", "key"]))
        if change == "alike" and isinstance(table[key], str):
            table[key] = draw(st.sampled_from(WORDS) | texts)
        elif change == "alike" and isinstance(table[key], int | float):
            table[key] = draw(numbers)
        elif change == "drop" and len(tree) > 1:
            del table[key]
        elif change == "borrow":
            table[key] = other
        elif change == "key" and isinstance(table, dict):
            table[draw(st.sampled_from([str(other_key), "self", "cls", *WORDS]))] = table[key]
        else:
            table[key] = draw(values)
    return tomli_w.dumps(tree).encode()


def any_keys(names):
    """Return TOML made from nothing but these keys."""
    names = st.sampled_from(sorted(names))
    tables = st.dictionaries(names, values | st.dictionaries(names, values, max_size=3), max_size=4)
    return tables.map(lambda tree: tomli_w.dumps(tree).encode())


@st.composite
def changed_bytes(draw, content):
    """Return `content` cut short, or with a few bytes replaced, added or removed."""
    content = bytearray(content)
    chance = draw(st.randoms(use_true_random=True))  # Hypothesis' own integers favour the start
    for _ in range(draw(st.integers(1, 3))):
        at = chance.randrange(len(content) + 1)
        new = draw(st.sampled_from([b"\0", b"\xff", b"\x7f", b"9", b'"']) | st.binary(max_size=4))
        change = draw(st.sampled_from(["replace"] * 5 + ["add", "remove", "cut"]))
        end = {"replace": at + len(new), "add": at, "remove": at + 9, "cut": len(content)}[change]
        content[at:end] = new
    return bytes(content)


@st.composite
def changed_cells(draw, text):
    """Return comma-separated `text` with cells, rows or columns changed, in some encoding."""
    rows = [line.split(",") for line in text.split("\n")]
    cells = st.sampled_from(CELLS) | st.text(max_size=4)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(rows) - 1))
        place, cell = draw(st.integers(0, len(rows[at]) - 1)), draw(cells)
        change = draw(st.sampled_from(["cell", "cell", "column", "row", "repeat", "drop", "end"]))
        if change in ("cell", "column"):
            for row in rows[at : at + 1] if change == "cell" else rows[1:]:
                row[place : place + 1] = [cell]
        elif change == "row":
            rows.insert(at, draw(st.lists(cells, min_size=1, max_size=9)))
        elif change == "repeat":
            rows.insert(draw(st.integers(0, len(rows))), list(rows[at]))
        else:
            rows = rows[: at + 1] if change == "end" else rows[:at] + rows[at + 1 :] or [[""]]
    delimiter = draw(st.sampled_from(",,,;\t|"))
    text = draw(st.sampled_from(["\n", "\r\n"])).join(map(delimiter.join, rows))
    return text.encode(draw(st.sampled_from(ENCODINGS)), "replace")
