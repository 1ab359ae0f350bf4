"""Codes that stand for no answer: those that the user lists, and those that a label gives away."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.data.cells import cell_text
from lifefolio.data.identifiers import EXACT_INTEGERS
from lifefolio.data.options import ReadOptions

Labels = Mapping[float, str]

_NO_ANSWER = re.compile(
    r"(respondent |r )?(do(es)? ?n[o']?t|did ?n[o']?t|can ?n?[o']?t) "
    r"(know|remember|recall|say|answer|(want|wish) to \w+)( .*)?"
    r"|(refused?|refusal|declined)( to (answer|say|respond))?|(prefers?|rather) not( to)? \w+"
    r"|no (answer|response|reply|information|data)|(item |unit )?non-? ?response|unknown|not sure"
    r"|not (ascertained|answered|asked|available|stated|reported|known|interviewed|codable)"
    r"|(\w+ )?missing( \w+)?|wild code|(valid |legitimate |invalid )?skip(ped)?|implausible.*"
    r"|wei(ss|ß) nicht|keine angabe|(antwort )?verweigert|ne sait pas|refus|non-? ?réponse"
    r"|no sabe|no contesta|no responde|non sa|non risponde|weet niet|não sabe"
)
_NOT_APPLICABLE = re.compile(
    r"inap(p|plicable)?|not applicable|does not apply|not in universe|niu|trifft nicht zu"
)
_ABBREVIATIONS = frozenset({"dk", "na", "rf", "ref", "nr", "nsp"})
_PARTS = re.compile(r"[;/,:=.()\[\]]| - | or |^[-0-9 ]+")


def listed_numbers(options: ReadOptions) -> "pd.Series[Any]":
    """Return the entries of the option `missing` that are numbers."""
    return pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()


def blank_listed(
    values: "pd.Series[Any]", options: ReadOptions, labels: Labels | None = None
) -> "pd.Series[Any]":
    """Blank what the option `missing` lists, by value or by label, in the column's stored type."""
    if not options.missing:
        return values
    words = {_plain(cell_text(marker)) for marker in options.missing}
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = pd.Series(values.cat.categories)
        listed = blank_listed(categories, options).isna()
        listed |= categories.astype(str).map(_plain).isin(words)
        return values.cat.remove_categories(pd.Index(categories[listed]))
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        dates = values.dropna().unique()
        spelt = {date: _plain(str(date)).removesuffix(" 00:00:00") for date in dates}
        return values.mask(values.isin([date for date in dates if spelt[date] in words]))
    if values.dtype.kind not in "iuf":
        return values
    codes = listed_numbers(options).tolist()
    codes += [code for code, label in (labels or {}).items() if _plain(label) in words]
    if values.dtype.kind == "f":
        # Single precision holds 999.99 as 999.98999, and it stays so when it is widened.
        with np.errstate(over="ignore"):
            single = np.array(codes, dtype=np.float32).tolist()
        is_single = "32" in values.dtype.name
        codes += [code for code in single if np.isfinite(code) and (is_single or code % 1)]
    coded = values.astype(np.float64).isin(codes)
    if not coded.any():
        return values
    if values.dtype.kind != "f" and (values[~coded].abs() > EXACT_INTEGERS).any():
        values = values.convert_dtypes()  # integers that can have gaps
    return values.mask(coded)


def no_answers(labels: Labels) -> dict[float, str]:
    """Return the labels, such as "Refused" or "DK; NA", that say that there is no value."""
    plain = {code: _plain(label).replace("n/a", "na") for code, label in labels.items()}
    # Among countries, DK is Denmark.
    short = [text for text in plain.values() if len(text) == 2 and text.isalpha()]
    abbreviations = _ABBREVIATIONS if set(short) <= _ABBREVIATIONS | {"no", "ja", "si"} else ()
    found = {}
    for code, text in plain.items():
        for part in map(str.strip, _PARTS.split(text)):
            # An amount that does not apply is rightly zero.
            does_not_apply = code != 0 and _NOT_APPLICABLE.fullmatch(part)
            if does_not_apply or part in abbreviations or _NO_ANSWER.fullmatch(part):
                found[code] = labels[code]
            if code == 0 and _NOT_APPLICABLE.fullmatch(part):
                break
    return found


def no_answer_warning(name: str, values: "pd.Series[Any]", labels: Labels) -> str | None:
    """Say which codes for no answer stand among a column's numbers."""
    found = {code: label for code, label in no_answers(labels).items() if (values == code).any()}
    if not found:
        return None
    codes = " and ".join(f'{cell_text(code)} for "{label:.60}"' for code, label in found.items())
    return (
        f"column {name!r} has the code {codes}, in {values.isin(list(found)).sum():,} of its "
        f"{len(values):,} rows. These would count as numbers. List the labels in the option "
        f"missing, as in missing = {list(dict.fromkeys(found.values()))}."
    )


def _plain(label: str) -> str:
    return " ".join(re.sub("[\u2018\u2019\u00b4`]", "'", label).lower().split())
