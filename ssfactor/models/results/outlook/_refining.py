"""Moving draws onto exact conditions that are not linear.

A draw x meets the linearised conditions. It is moved to x + D'λ, with D the slopes of the cells on
the conditions' values, and λ such that every miss is zero. For linear conditions the misses' slope
on λ is the identity. That serves for nearly linear ones too, and Newton's method takes the rest.
"""

from collections.abc import Collection, Mapping
from typing import Protocol

import numpy as np
from jaxtyping import Float

from ssfactor.limits import require_memory
from ssfactor.models.results.outlook._conditions import Conditioned, no_path
from ssfactor.models.results.outlook._tracks import CellValues, Track, slope_along

ByDraw = Float[np.ndarray, "draws loose"]

_PLAIN_STEPS = 12
_NEWTON_STEPS = 60
# Misses, over the sizes of their sums: one that is left alone, and the most that may remain.
_MET = 1e-10
_ALLOWED = 1e-6


class Settling(Protocol):
    """A change to each draw that is not linear, such as a floor under a rate."""

    def sources(self, columns: Collection[int]) -> set[int]:
        """These columns, and those that their settled cells are made from."""

    def __call__(self, draws: Mapping[int, CellValues]) -> dict[int, CellValues]: ...


def refined(
    found: Conditioned,
    tracks: Collection[Track],
    draws: dict[int, CellValues],
    settling: Settling | None = None,
) -> dict[int, CellValues]:
    """Each series' cells, by its column: moved in place, and then settled."""
    if found.blocks:
        misses = _Misses(found, tracks, draws, settling)
        if misses.is_loose.any():
            steps = misses.solved() * found.scales[misses.is_loose]
            for track in tracks:
                draws[track.column] += steps @ found.directions(track)[misses.is_loose]
    return draws if settling is None else settling(draws)


class _Misses:
    """Those of the loose conditions, as a function of λ. Both are over the conditions' scales."""

    def __init__(
        self,
        found: Conditioned,
        tracks: Collection[Track],
        draws: Mapping[int, CellValues],
        settling: Settling | None,
    ) -> None:
        self._settled = settling or dict
        sources = set if settling is None else settling.sources
        needed = sources({block.track.column for block in found.blocks})
        settled = self._settled({column: draws[column] for column in needed})
        first = np.concatenate([own.misses(settled[own.track.column]) for own in found.blocks], -1)
        is_exact = (found.sd == 0) & (np.diag(found.responses) > 0.5)
        self.is_loose = is_exact & ~(np.abs(first) <= _MET * found.scales).all(0)
        self._scales = found.scales[self.is_loose]
        self._labels = np.array(found.labels)[self.is_loose]
        self._count = len(first)
        ends = np.cumsum([len(own.weights) for own in found.sums])
        marks = zip(found.blocks, np.split(self.is_loose, ends[:-1]), strict=True)
        self._blocks = [(block, own) for block, own in marks if own.any()]
        needed = sources({block.track.column for block, _ in self._blocks})
        self._parts = {
            track.column: (draws[track.column], found.directions(track)[self.is_loose])
            for track in tracks
            if track.column in needed
        }

    def at(self, chosen: np.ndarray, steps: ByDraw) -> ByDraw:
        moved = {
            column: cells[chosen] + (steps * self._scales) @ directions
            for column, (cells, directions) in self._parts.items()
        }
        settled = self._settled(moved)
        each = [block.misses(settled[block.track.column])[:, own] for block, own in self._blocks]
        return np.concatenate(each, axis=-1) / self._scales

    def solved(self) -> ByDraw:
        steps = np.zeros((self._count, len(self._scales)))
        misses = self.at(np.arange(self._count), steps)
        shares = np.ones(self._count)  # of a full step; halved while that does not help
        for done in range(_PLAIN_STEPS + _NEWTON_STEPS):
            chosen = np.flatnonzero(_size(misses) > _MET)
            if not len(chosen):
                break
            full = misses[chosen]
            if done == _PLAIN_STEPS:
                shares[:] = 1
            if done >= _PLAIN_STEPS:
                full = self._newton(chosen, steps[chosen], full)
            tried = steps[chosen] - shares[chosen, None] * full
            found = self.at(chosen, tried)
            is_better = _size(found) < _size(misses[chosen])
            steps[chosen[is_better]] = tried[is_better]
            misses[chosen[is_better]] = found[is_better]
            shares[chosen] = np.minimum(shares[chosen] * np.where(is_better, 2, 0.5), 1)
        if (is_missed := ~(np.abs(misses) <= _ALLOWED).all(0)).any():
            raise no_path(self._labels[is_missed])
        return steps

    def _newton(self, chosen: np.ndarray, steps: ByDraw, misses: ByDraw) -> ByDraw:
        count = len(self._scales)
        require_memory(
            4 * len(chosen) * count**2, f"Meeting {count} conditions that are not linear"
        )
        columns = [slope_along(lambda x: self.at(chosen, x), steps, own) for own in np.eye(count)]
        jacobian = np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)
        return (np.linalg.pinv(jacobian) @ misses[..., None])[..., 0]


def _size(misses: ByDraw) -> Float[np.ndarray, " draws"]:
    with np.errstate(over="ignore"):
        return np.linalg.norm(misses, axis=1)
