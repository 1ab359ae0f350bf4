"""Telling when text that was decoded as Windows-1252 was written in another code page.

Any bytes decode, so the evidence is spelling: a word that no Western language could have.
"""

import re
from collections.abc import Iterable
from itertools import islice

_LINES = 5000
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ", "áéíóúüñ", "áàâãçéêíóôõúü", "àèéìíòóùú", "àçèéíïòóúü",
    "äöüßé", "åäöéšž", "æøåéü", "áéèëíïóöúü", "áæðéíóöøúýþ", "äõöüšž",
)  # fmt: skip
_ACCENTED = frozenset("".join(_ALPHABETS))
_WORD = re.compile(r"[^\s,;|\"/()'\u2019\u2013\u2014.-]+")
_MISSPELT = re.compile(
    # Other scripts, and UTF-8, come out as runs of accents or of signs.
    "[À-ÿ]{4}|^[À-ÿ]{3}$|[ÂÃ][\u00a1-¿]|[¢-¨¬¯±¶¸¹¼-¾×÷ƒˆ˜†‡‰][¡-ÿŒœŠšŽžŸ]"
    "|[À-ÿ][¢-¨¬¯±¶¸¼-¾×÷]|[À-Þ][°²³µº]"
    # A sign stands where Central European, DOS and Mac code pages have a letter.
    "|[a-z][¡-©«-±³¶¸¹º-¿ˆ˜‡†‰ƒŸŽ\u201a„”][a-z]|[a-z]{3}[³¹Ÿ\u201a]$|^[£¯¥¼ª][a-z]{4}"
    "|[A-Z][³¹‡Ÿ\u201a„”][a-z]"
    # A Western letter stands where no Western word has it.
    "|[a-z]ñ(?![aeiouáéíóú])|[eu]ò$|[ìù][a-z]|[aeo]è|[Èè][aeiouy]|[a-z]iè$|iæ$|[zjw]ê|[Œœ][cmprw]"
    "|[PT]øe|ø[aou]|[yz]õ|õ$"
)
_TURKISH = re.compile("[ðýþÐÝÞ]")
_ICELANDIC = re.compile("[áæíóúÁÆÍÓÚ]|(ur|fjör)ð|ður")


def odd_word(lines: Iterable[str]) -> str | None:
    """Return a word that suggests that Windows-1252 is the wrong code page, if there is one."""
    text = "\n".join(islice((line for line in lines if not line.isascii()), _LINES))
    is_icelandic = _ICELANDIC.search(text)
    for word in dict.fromkeys(_WORD.findall(text)):
        if word.isascii():
            continue
        accents = _ACCENTED.intersection(word.lower())
        in_one_language = any(accents.issubset(alphabet) for alphabet in _ALPHABETS)
        is_turkish = not is_icelandic and _TURKISH.search(word)
        if not in_one_language or is_turkish or _MISSPELT.search(word):
            return str(word)
    return None
