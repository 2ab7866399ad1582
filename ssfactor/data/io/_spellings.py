"""The ways of writing a date, or a part of a year."""

import functools
import re
import unicodedata
from typing import NamedTuple, NoReturn

from ssfactor.data.io._times import TIME
from ssfactor.errors import InputError

# In full; any prefix of three letters or more will do.
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_PARTS = {
    "Y": r"(?P<year>[12]\d{3})",
    "Z": r"(?P<year>[12]\d{3}|\d\d)",
    "M": r"(?P<month>0?[1-9]|1[0-2])",
    "N": f"(?P<month>{'|'.join(MONTHS)})",
    "Q": r"(?P<quarter>[1-4])",
    "D": r"(?P<day>\d\d?)",
    "_": r"[-/.:, ]{0,2}",
}
SPELLINGS = [
    re.compile("".join(_PARTS.get(letter, letter) for letter in spelling), re.ASCII)
    for spelling in (
        r"Y(?:\.0)?",
        r"(?P<year>1[6-9]\d\d|20\d\d)Q",
        r"Y_w(?P<week>[0-5]?\d)",
        "Y_q0?Q",
        "qQ_Z",
        "Qq_Z",
        "Y_(?:[hs]|half ?)0?(?P<half>[12])",
        "[hs](?P<half>[12])_Z",
        "(?P<half>[12])[hs]_Z",
        "Y_mM",
        "Y(?P<mark>[-/:. ])M",
        r"Y[.,](?P<tenth>0[1-9]|1[0-2]?)",
        r"Y(?=\d\d$)M",
        r"(?P<year>1[6-9]\d\d|20\d\d)(?P<month>[1-9]|1[0-2])",
        "M[-/.]Y",
        "Y_N",
        "N_Z",
        "Y[-/.]M[-/.]D",
        r"Y(?=\d{4}$)M(?=\d\d$)D",
        "Y_N_D",
        "D(?:st|nd|rd|th)?_N_Z",
        "N_D(?:st|nd|rd|th)?[-/, ]{1,2}Z",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?Z",
        r"(?P<year>\d\d)(?=\d{4}$)M(?=\d\d$)D",
        r"(?P<serial>\d{1,5})(?:[.,]0+)?",
        r"Y(?P<fraction>(?:[.,]\d{1,15})?)",
    )
]
_ANY = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", each.pattern) for each in SPELLINGS), re.ASCII)
_FISCAL = re.compile(
    r"(?P<prefix>fy ?)?(?P<first>[12]\d{3}|(?<=fy)\d\d)(?: ?[-/–] ?(?P<second>\d\d|\d{4}))?"
    r"(?:[- ]?q(?P<quarter>[1-4]))?",
    re.ASCII,
)
_AS_FLOAT = re.compile(r"(?<=\d{5})[.,]0+$")
_FOOTNOTE = re.compile(r"(?<=\d) ?(\([a-z]\)|\*)$")
_LONGEST = 50

PARTS_IN_YEAR = {"M": 12, "Q": 4, "S": 2}
_PART_WORDS = {"M": "m|month|", "Q": "q|qtr|quarter", "S": "[hs]|half|semester"}
_PART_SPELLINGS = {
    kind: re.compile(rf"(?:{words})[. ]*(\d\d?)|(\d)(?:st|nd|rd|th)? ?(?:{words})", re.ASCII)
    for kind, words in _PART_WORDS.items()
}
_ROMAN = {"i": "q1", "ii": "q2", "iii": "q3", "iv": "q4"}


class YearPart(NamedTuple):
    """A month "M", a quarter "Q" or a half-year "S", and its position in the year from 1."""

    kind: str
    position: int

    def of(self, year: str) -> str:
        """As a date."""
        return f"{year}{self.kind}{self.position}"


def year_part(text: str) -> YearPart | None:
    """Such as Jan, M01, Q1, Qtr1, 1st quarter, IV or HALF2. A bare number is a month."""
    text = text.casefold().rstrip(".")
    if text in MONTHS:
        return YearPart("M", MONTHS[text])
    for kind, spelling in _PART_SPELLINGS.items():
        if found := spelling.fullmatch(_ROMAN.get(text, text)):
            position = int(found[1] or found[2])
            return YearPart(kind, position) if 1 <= position <= PARTS_IN_YEAR[kind] else None
    return None


@functools.lru_cache(maxsize=2**14)
def looks_like_date(text: str) -> bool:
    """Whether some spelling fits. Small whole numbers are more likely counts than serial days."""
    text = plain_date(text)
    return len(text) > 3 and bool(_ANY.fullmatch(text) or fiscal_date(text))


def plain_date(text: str) -> str:
    """In lower case, and without a time of day or the mark of a footnote."""
    if len(text) > _LONGEST:
        return ""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    return _AS_FLOAT.sub("", TIME.sub("", _FOOTNOTE.sub("", text)))


def fiscal_date(plain: str) -> str | None:
    """2001/02, 2001-2002 or FY2002 as the year in which it ends, with any quarter."""
    found = _FISCAL.fullmatch(plain)
    if found is None or not (found["prefix"] or found["second"]):
        return None
    year = int(found["first"]) + bool(found["second"])
    if year < 100:
        year += 2000 if year < 50 else 1900
    if not str(year).endswith(found["second"] or ""):
        return None
    return f"{year}q{found['quarter']}" if found["quarter"] else str(year)


def refuse_date(text: str, place: str = "") -> NoReturn:
    raise InputError(
        f"{text[:_LONGEST]!r}{place} cannot be read as a date. Write every date the same way, "
        "such as 1959-01, 1959Q1, 1959-01-31 or 1/31/1959."
    )
