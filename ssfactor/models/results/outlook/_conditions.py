"""Conditions on figures, as conditions on the joint law of the cells.

A published level after a gap, and an assumption of a scenario, each say that a function h of one
series' cells is zero. For a single period and codes 1 to 6, h is linear and the result is exact.
An average of levels in logs is not quite linear, nor is code 7. Then h is linearised at the most
likely path that meets all the conditions, by the Gauss-Newton method, and each draw is moved along
the same directions until it meets the exact ones to the last digits.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ssfactor.data import PER_CENT, listing
from ssfactor.errors import InputError
from ssfactor.models.results._joint import Joint, Sums
from ssfactor.models.results.outlook._tracks import (
    CellValues,
    DatedValue,
    Track,
    slope_along,
    slopes,
)

_MOST_STEPS = 50
_SETTLED = 1e-10  # the relative change in a slope
AGREEMENT = 1e-7  # of a figure's size: an exact assumption may be this far from what others imply


class Block(NamedTuple):
    """Conditions on one series: its levels after gaps if nothing is `assumed`."""

    track: Track
    assumed: Sequence[DatedValue] = ()

    @property
    def labels(self) -> list[str]:
        timeline = self.track.timeline
        if self.assumed:
            return [f"{one} = {one.value:.10g}" for one in self.assumed]
        return [
            f"the level of {timeline.name!r} in {timeline.dates[p]}" for p in timeline.after_gaps
        ]

    def misses(self, cells: CellValues) -> Float[np.ndarray, "*draws conditions"]:
        if not self.assumed:
            return self.track.timeline.misses(cells)
        levels = self.track.levels(cells)
        return np.stack([self._miss(one, levels, one.value) for one in self.assumed], axis=-1)

    def sds(self, cells: Float[np.ndarray, " cells"]) -> Float[np.ndarray, " conditions"]:
        """Those of the assumptions, in the units of their misses."""
        if not self.assumed:
            return np.zeros(len(self.track.timeline.after_gaps))
        levels = self.track.levels(cells)
        moves = (slope_along(partial(self._miss, x, levels), x.value, x.sd) for x in self.assumed)
        return np.abs(list(moves))

    def _miss(self, one: DatedValue, levels: np.ndarray, value: complex) -> np.ndarray:
        """In logs for a series that is modelled in them, which makes most conditions linear."""
        with np.errstate(all="ignore"):
            found = one.figures.average(levels, one.position)
            wanted = one.figures.required(levels, one.position, value)
            return np.log(found / wanted) if self.track.timeline.is_logged else found - wanted


class Conditioned(NamedTuple):
    """A law under some conditions, and their linear forms `sums = values`, give or take `sd`."""

    joint: Joint
    blocks: list[Block]
    sums: list[Sums]
    values: Float[np.ndarray, " conditions"]
    sd: Float[np.ndarray, " conditions"]

    @property
    def labels(self) -> list[str]:
        return [label for block in self.blocks for label in block.labels]

    @property
    def scales(self) -> Float[np.ndarray, " conditions"]:
        """A rough size for each sum."""
        sds = self.joint.scaling.sd
        return np.concatenate([np.abs(own.weights).sum(1) * sds[own.column] for own in self.sums])

    def surprises(self, expected: Joint) -> Float[np.ndarray, " conditions"]:
        """The values, less what another law expects of the sums."""
        sums = (own.weights @ expected.mean(own.column, own.rows) for own in self.sums)
        return self.values - np.concatenate([[], *sums])

    def directions(self, track: Track) -> Float[np.ndarray, "conditions cells"]:
        """The slopes of a series' cells on the conditions' values."""
        return self.joint.part(self.joint.slopes[: len(self.values)], track.column, track.rows)

    @property
    def responses(self) -> Float[np.ndarray, "conditions conditions"]:
        """Of each condition's sum, to each one's value. One that others decide has no effect."""
        pairs = zip(self.sums, self.blocks, strict=True)
        return np.vstack([own.weights @ self.directions(block.track).T for own, block in pairs])


def conditioned(
    joint: Joint, tracks: Iterable[Track], assumed: Sequence[Block] = ()
) -> Conditioned:
    """The law given the tracks' levels after gaps, and then some assumptions."""
    blocks = [*(Block(own) for own in tracks if len(own.timeline.after_gaps)), *assumed]
    found = Conditioned(joint, blocks, [], np.zeros(0), np.zeros(0))
    if not blocks:
        return found
    for _ in range(_MOST_STEPS):
        sums, values, sd = linearised(blocks, found.joint)
        changed = [True] * len(blocks)
        if found.sums:
            changed = [not _is_same(new, old) for new, old in zip(sums, found.sums, strict=True)]
        if not any(changed):
            _require_agreement(found)
            return found
        found = Conditioned(joint.given(sums, values, sd), blocks, sums, values, sd)
    raise no_path(label for own in itertools.compress(blocks, changed) for label in own.labels)


def linearised(blocks: list[Block], joint: Joint) -> tuple[list[Sums], np.ndarray, np.ndarray]:
    sums = []
    values = []
    sds = []
    for block in blocks:
        cells = block.track.mean(joint)
        weights = slopes(block.misses, cells)
        sums.append(Sums(block.track.column, block.track.rows, weights))
        values.append(weights @ cells - block.misses(cells))
        sds.append(block.sds(cells))
        if not (is_finite := np.isfinite(values[-1] + sds[-1])).all():
            raise no_path(np.array(block.labels)[~is_finite])
    return sums, np.concatenate(values), np.concatenate(sds)


def _is_same(new: Sums, old: Sums) -> bool:
    sizes = np.abs(new.weights).max(1, initial=0, keepdims=True)
    return bool((np.abs(new.weights - old.weights) <= _SETTLED * sizes).all())


def no_path(labels: Iterable[str]) -> InputError:
    return InputError(
        f"No path was found that meets these conditions: {listing(labels, 4, '; ')}. Check their "
        "units and dates, or give them an sd."
    )


def against_the_data(label: str, known: float) -> InputError:
    return InputError(
        f"The scenario contradicts the data: it assumes {label}, but that figure is already known "
        f"to be {known:.10g}."
    )


def _require_agreement(found: Conditioned) -> None:
    """An exact assumption that the data or the others decide must have the value that they give."""
    labels = found.labels
    is_assumed = np.array([bool(block.assumed) for block in found.blocks for _ in block.labels])
    figures = ((block.track, one) for block in found.blocks for one in block.assumed)
    for index, (track, one) in zip(np.flatnonzero(is_assumed), figures, strict=True):
        cells = track.mean(found.joint)
        implied = float(track.figure(one, cells))
        if one.sd or abs(implied - one.value) <= AGREEMENT * _size(found.joint, track, one, cells):
            continue
        shares = np.abs(found.responses[index]) * found.scales
        is_cause = is_assumed & (shares > AGREEMENT * shares.max())
        is_cause[index] = False
        if not is_cause.any():
            raise against_the_data(labels[index], implied)
        raise InputError(
            f"The scenario contradicts itself: it assumes {labels[index]}, but that figure is "
            f"{implied:.10g} given {listing(np.array(labels)[is_cause], 6, '; ')}. Drop one of "
            "these, or give it an sd."
        )


def _size(joint: Joint, track: Track, one: DatedValue, cells: CellValues) -> float:
    if one.figures.units in PER_CENT:
        return 100 + abs(one.value)
    level = abs(float(one.figures.average(track.levels(cells), one.position)))
    is_relative = one.figures.units == "stationary" and track.timeline.is_relative
    return 1.0 if is_relative else level + float(joint.scaling.sd[track.column])
