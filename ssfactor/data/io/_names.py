"""A distinct name for each series, from its labels."""

import re
from collections import Counter
from collections.abc import Sequence

from ssfactor.data._messages import listing
from ssfactor.data.io._options import guess

_NAMING = re.compile(r"series|variable|indicator|ticker|symbol|name|geo|ref_area|location|country")


def from_labels(headings: Sequence[str], labels: Sequence[Sequence[str]]) -> list[str]:
    """The first label that tells the series apart, or else as few as do, joined by dots."""

    def count(columns: list[int]) -> int:
        return len({tuple(row[column] for column in columns) for row in labels})

    filled = [i for i in range(len(headings)) if all(row[i] for row in labels)]
    if len(labels) == 1:
        filled.sort(key=lambda i: not _NAMING.match(headings[i].casefold()))
    chosen = next(([i] for i in filled if count([i]) == len(labels)), [])
    if not chosen:
        for column in range(len(headings)):
            if count([*chosen, column]) > count(chosen):
                chosen.append(column)
        for column in chosen[::-1]:
            if count(fewer := [i for i in chosen if i != column]) == count(chosen):
                chosen = fewer
    chosen = chosen or filled[:1]
    if chosen:
        sources = (repr(headings[i]) if headings[i] else f"label {i + 1}" for i in chosen)
        guess("names", f"From {' and '.join(sources)}.")
    return distinct([".".join(filter(None, (row[i] for i in chosen))) or "value" for row in labels])


def distinct(names: list[str]) -> list[str]:
    """A repeated name gets a number, as in pandas: x, x.1, x.2."""
    taken = set(names)
    seen = Counter[str]()
    result = []
    renamed = []
    if len(taken) == len(names):
        return names
    for name in names:
        new = name
        while seen[name] and new in taken:
            new = f"{name}.{seen[name]}"
            seen[name] += new in taken
        seen[name] += 1
        taken.add(new)
        result.append(new)
        if new != name:
            renamed.append(repr(new))
    guess("names", f"Some names are repeated, and became {listing(renamed)}.", loud=True)
    return result
