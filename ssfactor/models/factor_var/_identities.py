"""Linear identities in a panel's levels: finding them, and solving them for some of the series."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import Panel, end_rows
from ssfactor.errors import InputError
from ssfactor.text import number

Table = Float[np.ndarray, "periods series"]

_RECENT = 240  # the periods that are searched
_MOST_TERMS = 16
_TARGETS = 64  # that are searched at one time
_MOSTLY = 0.9  # of the periods. Publishers revise the members of an identity at different times
_SMALL = 0.1  # an identity's error, over the changes of its smallest member
_DIGITS = 1e-6  # of a level: single precision, and the zero of a weight
_LOOSE = 0.25  # a declared identity's error, over the changes of its series


class Identity(NamedTuple):
    """The level of `series` is `constant` plus a weighted sum of the levels of its `parts`."""

    series: str
    parts: dict[str, float]
    constant: float
    source: str

    @property
    def formula(self) -> str:
        terms = [
            (weight, name if abs(weight) == 1 else f"{number(abs(weight))} × {name}")
            for name, weight in sorted(self.parts.items(), key=lambda part: part[1] < 0)
        ]
        terms += [(self.constant, number(abs(self.constant)))] * bool(self.constant)
        text = " ".join(f"{'-' if weight < 0 else '+'} {term}" for weight, term in terms)
        return text.removeprefix("+ ")

    @property
    def is_difference(self) -> bool:
        return abs(sum(self.parts.values())) < _DIGITS


def declared(panel: Panel, statements: Mapping[str, Mapping[str, float]]) -> Iterator[Identity]:
    """If one holds only roughly, its last discrepancy is its constant."""
    for given, weights in statements.items():
        name, *names = (panel.resolve(one)[0] for one in (given, *weights))
        problem = f"The identity for {name!r}"
        if name in names or panel.spans[[name, *names]].nunique() > 1:
            raise InputError(f"{problem} needs other series of the same frequency as its parts.")
        if (panel.codes[[name, *names]] == 7).any():
            raise InputError(f"{problem} has a series of code 7, which has no linear form.")
        levels = panel.levels[[name, *names]].dropna().tail(_RECENT)
        factors = np.array([1.0, *(-x for x in weights.values())])
        errors = levels @ factors
        if len(levels) < 3:
            raise InputError(f"{problem} needs three periods in which all its series have levels.")
        if errors.diff().abs().mean() > _LOOSE * levels[name].diff().abs().mean():
            date = errors.abs().idxmax()
            raise InputError(
                f"{problem} does not hold: it is off by {errors[date]:g} in {date}. Check its "
                "parts, their signs and their units."
            )
        last = float(errors.iloc[-1])
        is_exact = abs(last) <= np.abs(factors) @ _rounding(levels.to_numpy())
        parts = dict(zip(names, weights.values(), strict=True))
        yield Identity(name, parts, 0.0 if is_exact else last, "declared")


def found(panel: Panel) -> Iterator[Identity]:
    """Those that hold to the published digits, among series of one frequency."""
    for span in sorted(set(panel.spans)):
        levels = panel.levels.loc[:, (panel.spans == span) & (panel.codes != 7)]
        levels = _complete(levels.iloc[end_rows(panel.index, span)].tail(_RECENT))
        if levels.shape[1] < 2 or len(levels) < 12:
            continue
        values = levels.to_numpy()
        changes = np.diff(values, axis=0)
        rounding = _rounding(values)
        for columns in _candidates(changes):
            exact = _verified(values[:, columns], changes[:, columns], rounding[columns])
            if exact is not None:
                name, *names = levels.columns[columns]
                parts = {x: float(w) for x, w in zip(names, exact[0], strict=True) if w}
                yield Identity(name, parts, exact[1], "found")


def solved(identities: list[Identity], codes: pd.Series, free: Collection[str]) -> list[Identity]:
    """Gauss-Jordan elimination: each identity derives one series, from series that none derives.

    Args:
        codes: Those that the series are modelled in.
        free: Series that must keep their own equations.
    """
    names = list(codes.index)
    rows: dict[int, tuple[np.ndarray, str]] = {}
    for one in identities:
        row = np.append(np.zeros(len(names)), one.constant)
        row[[names.index(x) for x in (one.series, *one.parts)]] = -1, *one.parts.values()
        sizes = np.abs(row)
        for pivot, (other, _) in rows.items():
            sizes = sizes + np.abs(row[pivot] * other)
            row = row + row[pivot] * other
        row[np.abs(row) <= _DIGITS * sizes] = 0
        if not row[:-1].any():
            continue
        pivot = _pivot(row[:-1], codes, free, one)
        row = row / -row[pivot]
        rows = {key: (other + other[pivot] * row, source) for key, (other, source) in rows.items()}
        rows[pivot] = row, one.source
    return [
        Identity(
            names[pivot],
            {names[i]: float(row[i]) for i in np.flatnonzero(row[:-1]) if i != pivot},
            float(row[-1]) + 0.0,
            source,
        )
        for pivot, (row, source) in sorted(rows.items())
    ]


def _pivot(row: np.ndarray, codes: pd.Series, free: Collection[str], one: Identity) -> int:
    """A spread follows from its rates, and otherwise a total from its parts."""
    members = np.flatnonzero(row)
    own = codes.iloc[members]
    is_plain = bool((own < 4).all()) or len(members) == 2

    def merit(i: int) -> tuple[bool, ...]:
        is_total = np.sum(np.sign(row) == np.sign(row[i])) == 1
        is_named = one.source == "declared" and codes.index[i] == one.series
        is_level = is_plain and codes.iloc[i] == 1 and (own != 1).any()
        return is_level, is_named, is_total, codes.iloc[i] < 4

    allowed = [i for i in members[::-1] if codes.index[i] not in free]
    if not allowed:
        raise InputError(
            f"{one.series!r} is {one.formula}, so one of these must have no floor and no anchor."
        )
    return int(max(allowed, key=merit))


def _complete(levels: pd.DataFrame) -> pd.DataFrame:
    """Without the series that have the most gaps, until half of the periods have none."""
    is_missing = levels.isna().to_numpy()
    order = np.argsort(is_missing.sum(0), kind="stable")
    rows = (~np.logical_or.accumulate(is_missing[:, order], axis=1)).sum(0)
    kept = levels.iloc[:, np.sort(order[rows >= len(levels) / 2])].dropna()
    return kept.loc[:, kept.nunique() > 1]


def _rounding(levels: Table) -> Float[np.ndarray, " series"]:
    """Half of each series' last published digit."""
    errors = _DIGITS * np.abs(levels).max(0)
    digits = np.zeros(levels.shape[1])
    for unit in 10.0 ** np.arange(-6, 1):
        is_multiple = np.abs(levels / unit - np.round(levels / unit)) < 1e-3
        digits[is_multiple.all(0)] = unit / 2
    return digits + errors


def _candidates(changes: Table) -> Iterator[list[int]]:
    """Each series, with the others that a forward selection takes until its error collapses."""
    unit = changes / np.abs(changes).max(0)
    unit /= np.linalg.norm(unit, axis=0)
    gram = unit.T @ unit
    steps = min(_MOST_TERMS, len(changes) // 4, len(gram) - 1)
    for first in range(0, len(gram), _TARGETS):
        targets = np.arange(first, min(first + _TARGETS, len(gram)))
        each = np.arange(len(targets))
        products = gram[targets]
        lengths = np.ones((len(targets), len(gram)))
        lengths[each, targets] = 0
        directions = np.zeros((len(targets), steps, len(gram)))
        errors = [np.ones(len(targets))]
        chosen = []
        for step in range(steps):
            gains = products**2 / np.where(lengths > _DIGITS**2, lengths, np.inf)
            best = gains.argmax(1)
            earlier = np.einsum("ts,tsn->tn", directions[each, :, best], directions)
            length = np.sqrt(np.where(gains[each, best] > 0, lengths[each, best], np.inf))
            directions[:, step] = (gram[best] - earlier) / length[:, None]
            products = products - (products[each, best] / length)[:, None] * directions[:, step]
            lengths = lengths - directions[:, step] ** 2
            errors.append(np.maximum(errors[-1] - gains[each, best], _DIGITS**2))
            chosen.append(best)
        left = np.array(errors)
        is_collapse = (left[1:] < _SMALL**2) & (left[1:] < _SMALL * left[:-1])
        for step, target in zip(*np.nonzero(is_collapse), strict=True):
            yield [int(targets[target]), *(int(best[target]) for best in chosen[: step + 1])]


def _verified(
    levels: Table, changes: Table, rounding: Float[np.ndarray, " series"]
) -> tuple[np.ndarray, float] | None:
    """The weights and the constant of the first series on the others, if they are exact.

    Rounded data can only confirm round weights, such as 1, 0.5 or 100.
    """
    sizes = np.linalg.norm(changes, axis=0)
    scaled = np.linalg.lstsq(changes[:, 1:] / sizes[1:], changes[:, 0] / sizes[0], rcond=None)[0]
    weights = scaled * sizes[0] / sizes[1:]
    error = np.linalg.norm(changes[:, 0] - changes[:, 1:] @ weights) / sizes[0]
    weights[np.abs(scaled) <= max(error / _SMALL, _DIGITS)] = 0
    rounded = np.array([float(f"{x:.0e}") for x in weights])
    for tried in [rounded, *[weights] * bool(error < _DIGITS)]:
        factors = np.append(1, -tried)
        errors = levels @ factors
        tolerance = np.abs(factors) @ rounding
        constant = float(np.median(errors))
        smallest = (np.abs(factors) * sizes)[factors != 0].min()
        is_small = np.linalg.norm(changes @ factors) < _SMALL * smallest
        if is_small and np.mean(np.abs(errors - constant) <= tolerance) >= _MOSTLY:
            return tried, 0.0 if abs(constant) <= tolerance else float(f"{constant:.12g}")
    return None
