"""Numbers that publishers write for a missing value, such as -99.99."""

import re

import numpy as np
from jaxtyping import Float

from ssfactor.data._messages import listing
from ssfactor.data.io._options import guess

Values = Float[np.ndarray, " values"]

_DISTINCTIVE = (-99.99, -999.99, -999.9, -9999.9, -9999.99, -9999.0, -99999.0, -999999.0, -999.0)
_COMMON = (-99.0, -99.9, 999.0, 999.9, 999.99, 9999.0, 99999.0, 999999.0)  # as real values too
_USUAL = np.array(_DISTINCTIVE + _COMMON)
_SAYS_MISSING = re.compile(r"missing|no data|not available|unavailable|\bn/?a\b|\bmark", re.I)
_NUMBER = re.compile(r"(?<![\w.,])-?9[9.,]*9(?!\w|[.,]\d)")


def blank_marks(
    series: list[Values], names: list[str], given: list[float] | None, prose: list[str]
) -> None:
    """Make the marks NaN: the `given` ones, or else those that the `prose` or the data point to.

    A usual mark counts in a series if it lies beyond all other values, and stands far apart from
    them there or in another series.
    """
    if given is not None:
        for values in series:
            values[_matches(values, np.array(given)).any(1)] = np.nan
        return
    stated = {
        float(text.replace(",", "."))
        for line in prose
        if _SAYS_MISSING.search(line)
        for text in _NUMBER.findall(line.replace("−", "-"))
        if text.count(",") + text.count(".") < 2
    }
    suspects = [i for i, values in enumerate(series) if _may_hold_marks(values)]
    gaps = {i: _gaps(series[i]) for i in suspects}
    plain = {mark for found in gaps.values() for mark, (_, is_plain) in found.items() if is_plain}
    marks = set()
    marked = []
    for i in suspects:
        own = [
            mark
            for mark, (beyond, is_plain) in gaps[i].items()
            if mark in stated or is_plain or (beyond and mark in plain and mark in _DISTINCTIVE)
        ]
        if own:
            series[i][_matches(series[i], np.array(own)).any(1)] = np.nan
            marks |= set(own)
            marked.append(repr(names[i]))
        for mark in gaps[i].keys() - own:
            guess("missing values", f"{mark:g} in {names[i]!r} was taken as data.", "missing")
    if marks:
        which = " and ".join(f"{mark:g}" for mark in sorted(marks, reverse=True))
        text = f"Values of {which} were taken as missing, in {listing(marked, 4)}."
        guess("missing values", text, "missing", loud=True)


def _matches(values: Values, marks: Values) -> np.ndarray:
    """By value and mark. Stata and Parquet may have stored them in single precision."""
    return (values[:, None] == marks) | (values[:, None] == marks.astype(np.float32))


def _may_hold_marks(values: Values) -> bool:
    return bool(_matches(values[(values <= -99) | (values >= 999)], _USUAL).any())


def _gaps(values: Values) -> dict[float, tuple[bool, bool]]:
    """For each usual mark present: whether it is beyond the other values, and plainly apart."""
    matches = _matches(values, _USUAL)
    others = values[~matches.any(1) & np.isfinite(values)]
    found = {}
    for mark, count in zip(_USUAL.tolist(), matches.sum(0), strict=True):
        if count and not len(others):
            found[mark] = True, mark in _DISTINCTIVE
        elif count:
            gap = others.min() - mark if mark < 0 else mark - others.max()
            if mark not in _DISTINCTIVE:
                plain = count > 1 and len(others) > 2 and gap > 3 * np.ptp(others)
            elif mark % 1:
                plain = count > 1 or gap > others.std()
            else:
                plain = gap > np.ptp(others) or (count > 2 and gap > others.std())
            found[mark] = gap > 0, gap > 0 and plain
    return found
