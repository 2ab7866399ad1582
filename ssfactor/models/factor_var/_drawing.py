"""Paths that keep the identities and the floors, and scenarios that named shocks deliver."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from ssfactor.data import Timeline, listing
from ssfactor.errors import InputError
from ssfactor.models.factor_var._sample import VARSample
from ssfactor.models.results._joint import Joint
from ssfactor.models.results.outlook._conditions import Conditioned, conditioned, linearised
from ssfactor.models.results.outlook._drawing import Drawing, Involved
from ssfactor.models.results.outlook._tracks import CellValues, Track

_NO_EFFECT = 1e-12  # the variance that some shocks give a figure, over that from all shocks


@dataclass(frozen=True, eq=False)
class Ties:
    """A floor lifts a path's level. Then each derived level is the sum that its identity says."""

    sample: VARSample
    tracks: dict[str, Track]

    def sources(self, columns: Collection[int]) -> set[int]:
        names = self.sample.series
        derived = [one for one in self.sample.identities if names.index(one.series) in columns]
        parts = {self.tracks[x].column for one in derived for x in one.parts if x in self.tracks}
        return {*columns, *parts}

    def __call__(self, draws: Mapping[int, CellValues]) -> dict[int, CellValues]:
        settled = dict(draws)
        tracks = {name: own for name, own in self.tracks.items() if own.column in draws}
        for name, floor in self.sample.floors.items():
            if (track := tracks.get(name)) is not None:
                cells = settled[track.column]
                shown = track.levels(cells)
                lifted = track.timeline.levels(cells) + (shown.real < floor) * (floor - shown)
                settled[track.column] = track.timeline.cells_of(lifted, cells)
        for one in self.sample.identities:
            if {one.series, *one.parts} <= tracks.keys():
                own = tracks[one.series]
                levels: Any = one.constant
                for name, weight in one.parts.items():
                    part = tracks[name].levels(settled[tracks[name].column])
                    levels = levels + weight * _aligned(part, tracks[name].timeline, own.timeline)
                settled[own.column] = own.timeline.cells_of(levels, settled[own.column])
        return settled


def _aligned(levels: np.ndarray, theirs: Timeline, mine: Timeline) -> np.ndarray:
    """Another series' levels in this one's periods: before its paths, as they were published."""
    earlier = theirs.published[mine.origin : theirs.origin]
    earlier = np.broadcast_to(earlier, (*levels.shape[:-1], len(earlier)))
    later = levels[..., max(mine.origin - theirs.origin, 0) :]
    return np.concatenate([earlier, later], axis=-1)[..., : len(mine.dates) - mine.origin]


@dataclass(frozen=True, eq=False)
class VARDrawing(Drawing):
    """All that decides some draws of a `FactorVAR`.

    Attributes:
        shocks: By name, the effects on the standardised errors of those that deliver the scenario.
        is_centred: Whether the first path is the central one.
    """

    shocks: Mapping[str, Float[np.ndarray, " columns"]] | None = None
    is_centred: bool = False

    @property
    def _sample(self) -> VARSample:
        return self.fitted.sample  # type: ignore[return-value]

    def _with_relatives(self, ends: dict[str, int]) -> dict[str, int]:
        """A derived series needs its parts. Any add-factor belongs on one of those."""
        added = {one.name for one in self.added}
        for one in self._sample.identities:
            if one.series in added:
                raise InputError(
                    f"{one.series!r} is {one.formula}. Give the add-factor to one of those series."
                )
            for name in one.parts if one.series in ends else ():
                ends[name] = max(ends.get(name, 0), ends[one.series])
        for given in self.assumed or ():
            floor = self._sample.floors.get(given.name, -np.inf)
            if given.units in (None, "level") and not given.sd and given.value < floor:
                raise InputError(
                    f"The scenario puts {given.name!r} at {given.value:g}, below its floor of "
                    f"{floor:g}."
                )
        return ends

    def _settling(self, tracks: dict[str, Track]) -> Ties:
        return Ties(self._sample, tracks)

    def _scenario(
        self, joint: Joint, baseline: Conditioned, involved: Involved
    ) -> tuple[Joint, Conditioned]:
        """All other shocks keep their law (Antolín-Díaz, Petrella and Rubio-Ramírez, 2021)."""
        self.fitted.compile_ahead(joint, self.count)  # type: ignore[attr-defined]
        if self.shocks is None or not involved.blocks:
            return super()._scenario(joint, baseline, involved)
        law = baseline.joint.law.driven_by(np.column_stack(list(self.shocks.values())))
        driven = dataclasses.replace(baseline.joint, law=law)
        sums = linearised(involved.blocks, driven)[0]
        whole, reached = (own.moments(sums).cov for own in (baseline.joint, driven))
        labels = np.array([label for block in involved.blocks for label in block.labels])
        is_exact = [not one.sd for block in involved.blocks for one in block.assumed]
        is_idle = is_exact & _beyond_reach(reached, np.diag(whole))
        if is_idle.any():
            raise InputError(
                f"The shocks to {listing(map(repr, self.shocks), 4)} cannot also deliver "
                f"{listing(labels[is_idle], 3, '; ')}. Each shock can meet one assumption a "
                "period, only after the sample, and has no effect within the period on series "
                "ordered before it. Name more shocks, or drop an assumption."
            )
        return driven, conditioned(driven, (), involved.blocks)

    def _deviations(self, joint: Joint) -> np.ndarray:
        if not self.is_centred:
            return super()._deviations(joint)
        centre = np.zeros((1, *joint.law.mean.shape))
        if self.count == 1:
            return centre
        return np.concatenate([centre, joint.deviations(self.count - 1, self.seed)])


def _beyond_reach(cov: Float[np.ndarray, "sums sums"], whole: np.ndarray) -> np.ndarray:
    """The sums that have no variance left, given those before them."""
    left = cov.copy()
    idle = np.zeros(len(cov), bool)
    for i in range(len(cov)):
        idle[i] = left[i, i] <= _NO_EFFECT * whole[i]
        if not idle[i]:
            left -= np.outer(left[i], left[i]) / left[i, i]
    return idle
