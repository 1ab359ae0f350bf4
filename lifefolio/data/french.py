"""`read_french`: the returns in a file of Kenneth French's data library, as it is downloaded."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, suggest, warn, whole_number
from lifefolio.core.storage.files import PathLike, existing_file
from lifefolio.data import delimited, formats
from lifefolio.data.cells import MISSING, cell_text, is_value, parse_number
from lifefolio.data.options import ReadLog, ReadOptions

_FREQUENCIES = {"monthly": ("M", 1), "quarterly": ("Q", 3), "annual": ("Y", 12)}
_MISSING_CODES = (-99.99, -999.0)
_PERIOD = re.compile(r"([12][0-9]{3})(0[1-9]|1[0-2])?(?:\.0+)?")
_DATED_LINE = re.compile(r'^[ "]*[12][0-9]{3}[0-9.]*[ "]*([,;\t|])', re.MULTILINE)
# Below the returns stand counts of firms, sizes, and averages such as "of Prior Returns".
_NOT_RETURNS = re.compile(r"number of|firm size|market cap|average of|sum of", re.IGNORECASE)


@dataclass
class _Table:
    """One of a file's stacked tables, still as text. `rows` maps a row's number to its cells."""

    title: str
    names: list[str]
    rows: dict[int, list[str]] = field(default_factory=dict)


def read_french(path: PathLike, table: int | str = 0, frequency: str = "monthly") -> pd.DataFrame:
    """Return one table's net decimal returns, with a row for each period and the file's names.

    `table` is an index from 0, or words from one title. Months are compounded to whole quarters or
    years, and a missing month leaves its period missing. `attrs["tables"]` lists the titles.
    """
    if not isinstance(frequency, str) or frequency not in _FREQUENCIES:
        raise InputError(f"frequency is {frequency!r}. {suggest(str(frequency), _FREQUENCIES)}")
    file = existing_file(path)
    try:
        tables = _stacked_tables(_rows(file))
        chosen = _choose(tables, table)
        written = _returns(chosen)
        doubt = _check_they_are_returns(written)
        returns = _at_frequency(written, frequency)
    except InputError as error:
        raise InputError(error, where=str(path)) from None
    if doubt:
        warn(f"{path}: {doubt}")
    market, bill = _column(returns, "mktrf"), _column(returns, "rf")
    if market and not bill and len(returns) < len(written):
        warn(
            f"{path}: there is no column RF, so {market} is compounded as it stands, which is not "
            "the market's return less the bill's. Restore the column."
        )
    if empty := list(returns.columns[returns.isna().all()]):
        warn(f"{path}: no period has a return for {', '.join(empty)}.")
    if len(returns) > 11 and 0 < returns.abs().max().max() < 0.005 and not bill:
        warn(f"{path}: no return reaches 0.5%. The file must be in percent, as it is downloaded.")
    returns.attrs |= {
        "source": str(path),
        "title": chosen.title,
        "tables": [found.title for found in tables],
        "missing": int(returns.isna().sum().sum()),
    }
    return returns


def _rows(file: Path) -> list[list[str]]:
    content = formats.unpacked(file)
    kind = formats.format_of(content, "")
    if kind not in ("text", "workbook"):
        raise InputError(f"this file's format is {kind}. Download the CSV form, or use read_table.")
    if kind == "workbook":
        grid = formats.read_sheet(content, ReadOptions(), ReadLog())
        return [[cell_text(cell) for cell in row] for row in grid]
    text = delimited.to_text(content, ReadOptions(), ReadLog())
    delimited.refuse_markup(text[:1000])
    if not text.strip():
        raise InputError("the file is empty. Download it again.")
    dated = _DATED_LINE.search(text)
    if dated is None:
        raise InputError(
            "no row starts with a month such as 192607, or a year, and then a delimiter. Download "
            "the CSV form of the file, and keep its first column first and as plain digits."
        )
    return [[cell_text(cell) for cell in row] for row in delimited.split_rows(text, dated[1])]


def _stacked_tables(rows: list[list[str]]) -> list[_Table]:
    """Split the rows at each header, which is a row of names above a row of numbers."""
    tables: list[_Table] = []
    words: list[list[str]] = []
    for number, row in enumerate(rows, 1):
        if not any(row):
            words.append([])
        elif not _holds_numbers(row):
            words.append(row)
        else:
            if any(words):
                tables.append(_start_table(words, number, tables))
            elif not tables:
                raise InputError(f"row {number} has no names above it. Restore the header.")
            tables[-1].rows[number] = row
            words = []
    if not tables:
        raise InputError("no row holds a period and its returns. Download the file again.")
    return tables


def _holds_numbers(row: list[str]) -> bool:
    if _PERIOD.fullmatch(row[0]):
        return True
    filled = [cell for cell in row[1:] if cell]
    # Deciles may be named 1 to 10, but a return has a decimal mark.
    decimals = sum(is_value(cell) and not cell.isdigit() for cell in filled)
    return bool(filled) and 2 * decimals >= len(filled)


def _start_table(words: list[list[str]], number: int, above: list[_Table]) -> _Table:
    """Start a table from the rows of words since the last one: its title, then its header."""
    while not words[-1]:
        words.pop()
    *before, header = words
    names = header[1:]
    while names and not names[-1]:
        names.pop()
    if not names or not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"row {number} is under {','.join(header)!r:.60}, which does not name each column "
            "once. Delete a note inside a table, or restore the header."
        )
    lines: list[str] = []
    for row in reversed(before):
        if not row and (lines or not above):
            break
        lines.append(", ".join(filter(None, row)))
    title = " ".join(" ".join(reversed(lines)).split())
    if above and not title and names == above[-1].names:
        return above.pop()  # A repeated header does not start a table.
    return _Table(title, names)


def _choose(tables: list[_Table], table: int | str) -> _Table:
    if isinstance(table, str):
        wanted = set(re.findall(r"\w+", table.lower()))
        found = [t for t in tables if wanted <= set(re.findall(r"\w+", t.title.lower()))]
    else:
        position = whole_number("table", table, 0)
        found = tables[position : position + 1]
    listed = "; ".join(
        f"{position}: {other.title or 'untitled'}"
        for position, other in enumerate(tables)
        if not _NOT_RETURNS.search(other.title)
    )
    if len(found) != 1:
        raise InputError(
            f"table is {table!r}, which fits {len(found)} tables. Those of returns are {listed}."
        )
    if _NOT_RETURNS.search(found[0].title):
        raise InputError(
            f"table {table!r} is {found[0].title!r:.80}, not returns. Choose from {listed}."
        )
    return found[0]


def _returns(table: _Table) -> pd.DataFrame:
    width = len(table.names) + 1
    periods: list[pd.Period] = []
    percents = []
    for number, row in table.rows.items():
        period = _period(row[0], number)
        if periods and (period.freq != periods[0].freq or period in periods[-1:]):
            raise InputError(
                f"row {number} has {row[0]} after {periods[-1]}. Correct or delete it."
            )
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"row {number} has {len(row) - 1} values for {width - 1} names. Download the file "
                "again, or write -99.99 for a missing return."
            )
        periods.append(period)
        cells = zip(table.names, row[1:], strict=False)
        percents.append([_percent(cell, name, number) for name, cell in cells])
    index = pd.PeriodIndex(periods, name="period")
    if index.has_duplicates:
        raise InputError(f"{index[index.duplicated()][0]} has two rows in one table. Delete one.")
    every = pd.period_range(index.min(), index.max(), name="period")
    if len(every) > len(index):
        raise InputError(
            f"there is no row for {every.difference(index)[0]}. Download the file again, or add "
            "the row with -99.99 for each missing return."
        )
    return pd.DataFrame(np.array(percents) / 100, index, table.names).loc[every]


def _check_they_are_returns(returns: pd.DataFrame) -> str | None:
    """Refuse, or doubt, firm counts and sizes that have lost their title. None is negative."""
    percents = 100 * returns.to_numpy()[returns.notna().to_numpy()]
    if not percents.size or percents.min() < 0:
        return None
    is_monthly, typical = pd.PeriodIndex(returns.index).freqstr == "M", np.median(percents)
    found = f"no value is negative and the median is {typical:g}, as in counts of firms or sizes"
    advice = "Restore the titles of the file's tables, and choose one of returns."
    if typical > 20 and len(returns) >= (3 if is_monthly else 10):
        raise InputError(f"{found}, so these are not returns in percent. {advice}")
    are_counts = np.allclose(percents, percents.round()) and typical > 3 and len(returns) >= 6
    never_fall = len(returns) >= 60 and returns.shape[1] > 2 and not _column(returns, "rf")
    return f"{found}. These may not be returns. {advice}" if are_counts or never_fall else None


def _column(returns: pd.DataFrame, letters: str) -> str | None:
    """Return the name that has these letters, in any case and with any signs between them."""
    return next(
        (name for name in returns.columns if re.sub(r"[\W_]", "", name.lower()) == letters), None
    )


def _period(cell: str, number: int) -> pd.Period:
    found = _PERIOD.fullmatch(cell)
    if found is None:
        raise InputError(
            f"row {number} starts with {cell!r}, but must start with a month such as 192607, or a "
            "year. In place of a daily or weekly file, download the monthly one."
        )
    return pd.Period(year=int(found[1]), month=int(found[2] or 1), freq="M" if found[2] else "Y")


def _percent(cell: str, name: str, number: int) -> float:
    if cell.lower() in MISSING:
        return np.nan
    found = parse_number(cell)
    # No return has thousands, so a comma is the decimal mark.
    reading = found and not found.unit and (found.comma if "," in cell else found.point)
    value = float(reading) if reading else np.nan
    if value in _MISSING_CODES:
        return np.nan
    if not -100 <= value < np.inf:
        raise InputError(
            f"column {name!r}, row {number} has {cell!r:.40}, but must have a return in percent, "
            "without a percent sign, or -99.99 if it is missing."
        )
    return value


def _at_frequency(returns: pd.DataFrame, frequency: str) -> pd.DataFrame:
    code, months = _FREQUENCIES[frequency]
    index = pd.PeriodIndex(returns.index)
    if index.freqstr.startswith(code):
        return returns
    if index.freqstr != "M":
        raise InputError('the table is annual. Set frequency="annual", or choose a monthly table.')
    # The market compounds, and so does the bill; their difference does not.
    market, bill = _column(returns, "mktrf"), _column(returns, "rf")
    gross = 1 + returns
    if market and bill:
        gross[market] += returns[bill]
    groups = gross.groupby(index.asfreq(code))
    compounded: pd.DataFrame = (groups.prod(min_count=months) - 1)[groups.size() == months]
    if compounded.empty:
        raise InputError(f"{index[0]} to {index[-1]} holds no whole {frequency} period.")
    if market and bill:
        compounded[market] -= compounded[bill]
    return compounded
