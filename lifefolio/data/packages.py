"""The files of statistical packages: Stata, SAS and SPSS, with their labels, dates and code pages.

Labelled values keep their codes, as they do in those packages' regressions. The log has the labels.
"""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.installation import optional_module
from lifefolio.core.limits import require_file
from lifefolio.data.code_pages import odd_word
from lifefolio.data.codes import listed_numbers, no_answers
from lifefolio.data.formats import MEMORY_PER_BYTE
from lifefolio.data.options import ReadLog, ReadOptions
from lifefolio.data.table_writer import STATA_TRUTH

_STATA_DATE = re.compile(r"%-?[0-9]*(?:t([cCdwmqhb])|(d))")
_STATA_YEAR = re.compile(r"%-?[0-9]*ty")
_OLD_STATA = re.compile(rb"(?!<stata_dta>)|<stata_dta><header><release>117")
_SECONDS = {"c": 1e-3, "C": 1e-3, "s": 1, "d": 86_400}
_PER_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
# The months that began just after a leap second, which Stata's %tC counts
_LEAP_SECONDS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    dtype="M8[ms]",
)

# A display format's pattern, the unit that it counts, and the period that it shows
_SAS_DATES = (
    (r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT(DATE|MONYY|YEAR)|[BE]8601D[TNZ]|IS8601DT", "s", ""),
    (r"YYQR?[CDNPS]?", "d", "Q"),
    (r"MONYY|YYMON|(YYMM|MMYY)[CDNPS]?", "d", "M"),
    (
        r"N?L?DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|([BE]|IS)8601DA|JULIAN"
        r"|EURDFD[DE]|YEAR|QTR|MONTH|MONNAME|DAY|WEEKDAY|DOWNAME",
        "d",
        "",
    ),
)
_SPSS_DATES = (
    (r"[AEJS]?DATE|DATETIME|YMDHMS|WKYR", "s", ""),
    (r"QYR", "s", "Q"),
    (r"MOYR", "s", "M"),
)


def read_stata(content: bytes, options: ReadOptions, log: ReadLog) -> pd.DataFrame:
    """Read Stata's format."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnicodeWarning)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            table: pd.DataFrame = reader.read(convert_categoricals=False, convert_dates=False)  # type: ignore[attr-defined]
            label_sets, variable_labels = reader.value_labels(), reader.variable_labels()
            # pandas has no public way to these two lists.
            label_names = getattr(reader, "_lbllist", list(table))
            displays = getattr(reader, "_fmtlist", [""] * table.shape[1])
    for name, label_name, display in zip(table.columns, label_names, displays, strict=True):
        labels = {int(code): text for code, text in label_sets.get(label_name, {}).items()}
        column = table[name]
        if variable_labels.get(name) == STATA_TRUTH and column.isin((0, 1)).all():
            table[name] = column.astype(bool)
        elif labels:
            log.value_labels[name] = dict(labels.items())
        if column.dtype.kind not in "if":
            continue
        if date := _STATA_DATE.match(display):
            unit = date[1] or date[2]
            period = unit.upper() if unit in "mq" else ""
            table[name] = _dates(column, "1960-01-01", unit, period, options, log)
        elif _STATA_YEAR.match(display) and column.notna().all():
            table[name] = column.astype(np.int64)
    # Up to Stata 13, text is in the code page of the computer that saved it.
    is_not_utf8 = any(warning.category is UnicodeWarning for warning in caught)
    if _OLD_STATA.match(content) or (is_not_utf8 and options.encoding):
        return _recoded(table, options, log)
    said = sorted({" ".join(str(warning.message).split()) for warning in caught})
    log.warnings += [text + " If not, set the option encoding." * is_not_utf8 for text in said]
    return table


def read_sas_or_spss(content: bytes, options: ReadOptions, log: ReadLog) -> pd.DataFrame:
    """Read sas7bdat, xpt, sav, zsav or por. What the file declares missing is missing."""
    pyreadstat = optional_module(
        "pyreadstat", "a SAS or SPSS file needs pyreadstat", "save the table as CSV or Stata"
    )
    is_sas, is_transport = log.form["format"] == "sas", content.startswith(b"HEADER RECORD")
    keys = {"encoding": options.encoding} if options.encoding else {}
    if is_transport:  # It does not name its code page.
        _check_transport(content)
        read, keys = pyreadstat.read_xport, {"encoding": "ISO-8859-1"}
    elif is_sas:
        read = pyreadstat.read_sas7bdat
    elif content.startswith(b"$FL"):
        read = pyreadstat.read_sav
    else:
        read, keys = pyreadstat.read_por, {}
    try:
        _, stated = read(io.BytesIO(content), metadataonly=True, **keys)
        require_file(8 * (stated.number_rows or 0) * stated.number_columns, MEMORY_PER_BYTE)
        table: pd.DataFrame
        table, stated = read(io.BytesIO(content), disable_datetime_conversion=True, **keys)
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if not re.search("encoding|character set|decode", str(error)):
            raise
        raise InputError(
            f"the file's text cannot be decoded ({error!s:.100}). Set the option encoding to its "
            'code page, such as "cp1252".'
        ) from None
    origin, dates = ("1960-01-01", _SAS_DATES) if is_sas else ("1582-10-14", _SPSS_DATES)
    for name in table.columns:
        if labels := stated.variable_value_labels.get(name):
            log.value_labels[name] = {
                int(code) if isinstance(code, float) and code.is_integer() else code: text
                for code, text in labels.items()
            }
        display = (stated.original_variable_types.get(name) or "").upper().rstrip("0123456789.")
        for pattern, unit, period in dates:
            if table[name].dtype.kind == "f" and re.fullmatch(pattern, display):
                table[name] = _dates(table[name], origin, unit, period, options, log)
    return _recoded(table, options, log) if is_transport else table


def _check_transport(content: bytes) -> None:
    """Refuse what the reader would take for a shorter, or a longer, table."""
    if len(content) % 80:
        raise ValueError("its last record is not whole")
    if (tables := content.count(b"HEADER RECORD*******MEMB")) > 1:
        raise InputError(f"the SAS transport file holds {tables} tables. Export one of them alone.")


def _dates(
    column: "pd.Series[Any]",
    origin: str,
    unit: str,
    period: str,
    options: ReadOptions,
    log: ReadLog,
) -> "pd.Series[Any]":
    """Turn a count of `unit`, one of Stata's letters or "s" for seconds, into times or periods."""
    name = str(column.name)
    counts = column.astype(np.float64)
    counts = counts.mask(counts.isin(list(no_answers(log.value_labels.get(name, {})))))
    listed = counts.isin(listed_numbers(options))
    among = listed & counts.between(counts[~listed].min(), counts[~listed].max())
    counts = counts.mask(listed & ~among)
    years = (
        counts / _PER_YEAR[unit] if unit in _PER_YEAR else counts * _SECONDS.get(unit, 0) / 3.2e7
    )
    if unit == "b" or (years.abs() > 9000).any():
        log.warnings.append(
            f"column {name!r} is shown as dates, but not of the usual calendar, so it is kept as "
            "numbers. Save it as daily dates, or list its codes in the option missing."
        )
        return column
    if among.any():
        log.warnings.append(
            f"column {name!r} has dates that are stored as {counts[among].iloc[0]:g}, which the "
            "option missing lists. They lie among the others, so they are kept. To blank them, "
            "list them as dates."
        )
    log.value_labels.pop(name, None)
    known = counts.fillna(0).to_numpy()
    if unit in _PER_YEAR:
        year, part = np.divmod(known.astype(np.int64), _PER_YEAR[unit])
        months = 12 * year + (0 if unit == "w" else part * (12 // _PER_YEAR[unit]))
        times = (np.datetime64(origin, "M") + months.astype("m8[M]")).astype("M8[ms]")
        times += (7 * part * (unit == "w")).astype("m8[D]")
    else:
        whole = np.rint(1000 * known) if unit == "s" else np.trunc(known) * (1000 * _SECONDS[unit])
        times = np.datetime64(origin, "ms") + whole.astype(np.int64).astype("m8[ms]")
    if unit == "C":
        leaps = np.sort(_LEAP_SECONDS) + np.arange(1, len(_LEAP_SECONDS) + 1).astype("m8[s]")
        times -= np.searchsorted(leaps, times, side="right").astype("m8[s]")
    dates = pd.Series(times, column.index).mask(counts.isna())
    return dates.dt.to_period(period) if period else dates


def _recoded(table: pd.DataFrame, options: ReadOptions, log: ReadLog) -> pd.DataFrame:
    """Decode again the names, labels and text that were read byte for byte, as Latin-1."""
    columns = [name for name in table if pd.api.types.is_string_dtype(table[name].dtype)]
    texts = [*table.columns, *(text for name in columns for text in table[name].unique())]
    texts += [text for labels in log.value_labels.values() for text in labels.values()]
    raw = [t for t in texts if isinstance(t, str) and not t.isascii() and max(t) <= "\xff"]
    if not raw:
        return table
    for encoding in [options.encoding] if options.encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            decoded = {text: text.encode("latin-1").decode(encoding) for text in raw}
            break
        except UnicodeError:
            continue
    else:
        raise InputError(f"the text is not {options.encoding}. Correct the option encoding.")
    log.form["encoding"] = encoding
    is_guess = not options.encoding and encoding != "utf-8"
    if is_guess and (odd := odd_word(decoded.values()) or (encoding == "latin-1" and raw[0])):
        log.warnings.append(
            f"the file does not name its code page, and as Western text it has {odd!r:.60}. "
            "If that is wrong, set the option encoding."
        )
    for name in columns:
        table[name] = table[name].map(lambda text: decoded.get(text, text))
    log.value_labels = {
        decoded.get(name, name): {code: decoded.get(text, text) for code, text in labels.items()}
        for name, labels in log.value_labels.items()
    }
    return table.rename(columns=decoded)
