"""Joint draws of the cells that some series' paths need, under a scenario."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssfactor.compiling import traced_once
from ssfactor.data import Figures, path_scales
from ssfactor.limits import require_memory
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._joint import Joint
from ssfactor.models.results.outlook._assumptions import (
    Request,
    require_positive,
    require_possible,
    with_shifts,
)
from ssfactor.models.results.outlook._conditions import Block, Conditioned, conditioned
from ssfactor.models.results.outlook._plausibility import Plausibility, plausibility
from ssfactor.models.results.outlook._refining import Settling, refined
from ssfactor.models.results.outlook._tracks import CellValues, Track, tracks_for
from ssfactor.progress import PATIENCE, progress_bar

_COPIES = 5  # of the draws, that a table or the drawing holds at one time


class Draws(NamedTuple):
    """By series, its track and its cells' draws, which are NaN where unidentified.

    Attributes:
        involved: The series that the law was asked for.
        layout: Draws with the same layout and seed have common random numbers.
    """

    tracks: dict[str, Track]
    cells: dict[str, CellValues]
    involved: frozenset[str]
    layout: tuple[Any, ...]
    plausibility: Plausibility | None


class Involved(NamedTuple):
    """The series that some draws need, and the scenario. No parameter has a say in these."""

    names: frozenset[str]
    tracks: dict[str, Track]
    needs: dict[int, Any]
    blocks: list[Block]


@dataclass(frozen=True, eq=False)
class Drawing:
    """All that decides some draws.

    Attributes:
        ends: For each series that is wanted, the first of its own periods that is not.
        freedom: Of the Student t law of a whole path; infinite for a normal one.
        others: The same sample at other parameters. If there are any, they share the paths.
        reach: For some series, an early period whose figures are wanted too.
    """

    fitted: Cells
    ends: Mapping[str, int]
    count: int
    seed: int
    freedom: float
    assumed: Sequence[Request] | None = None
    added: Sequence[Request] = ()
    others: Sequence[Cells] = ()
    reach: Mapping[str, int] = dataclasses.field(default_factory=dict)

    def run(self, beside: Collection[str] = ()) -> Draws:
        """Series `beside` the wanted ones take part in the law too."""
        involved = self._involved(beside)
        if not self.others:
            return self._at_estimates(involved)
        share = -(-self.count // len(self.others))
        own = dataclasses.replace(self, count=share)._at_estimates(involved)
        seeds = np.random.SeedSequence(self.seed).generate_state(len(self.others)).tolist()
        parts = []
        with progress_bar("Paths", len(self.others), delay=PATIENCE) as advance, traced_once():
            for other, seed in zip(self.others, seeds, strict=True):
                part = dataclasses.replace(self, fitted=other, count=share, seed=seed)
                parts.append(part._at_estimates(involved, False).cells)
                advance(1)
        # In turn, so that leaving out the last paths favours no parameters.
        cells = {name: np.stack([part[name] for part in parts], axis=1) for name in own.cells}
        cells = {name: x.reshape(-1, x.shape[2])[: self.count] for name, x in cells.items()}
        return own._replace(cells=cells, layout=(*own.layout, len(self.others)))

    def _involved(self, beside: Collection[str]) -> Involved:
        sample: Sample = self.fitted.sample  # type: ignore[assignment]
        ends = dict.fromkeys(beside, 0) | dict(self.ends)
        reach = dict(self.reach)
        for one in [*(self.assumed or ()), *self.added]:
            ends[one.name] = max(ends.get(one.name, 0), one.period + 1)
            reach[one.name] = min(reach.get(one.name, one.period), one.period)
        ends = self._with_relatives(ends)
        tracks, needs = tracks_for(sample, ends, reach)
        return Involved(frozenset(ends), tracks, needs, self._blocks(tracks))

    def _at_estimates(self, involved: Involved, is_judged: bool = True) -> Draws:
        names, tracks, needs, _ = involved
        wanted = {column: np.arange(0) for column in self.fitted.informing()}
        wanted |= {track.column: track.rows for track in tracks.values()}
        since = self.fitted.reach(needs)[0]
        first, end = self.fitted.reach(wanted)
        require_room(self.count, end - min(first, since), len(wanted))
        joint = self.fitted.joint(dict(sorted(wanted.items())), since)

        found = baseline = conditioned(joint, tracks.values())
        judged = None
        if self.assumed is not None:
            expected, found = self._scenario(joint, baseline, involved)
            judged = plausibility(expected, found, self.freedom) if is_judged else None
        deviations = self._deviations(found.joint)
        scales = path_scales(self.freedom, self.count, self.seed)
        cells = {
            track.column: track.mean(found.joint)
            + scales * np.nan_to_num(joint.part(deviations, track.column, track.rows))
            for track in tracks.values()
        }
        cells = refined(found, tracks.values(), cells, self._settling(tracks))
        for track in tracks.values():
            cells[track.column][:, ~found.joint.identified(track.column, track.rows)] = np.nan
            require_positive(track, cells[track.column])
        return Draws(
            {name: tracks[name] for name in self.ends},
            {name: cells[tracks[name].column] for name in self.ends},
            names,
            (*self.fitted.layout(joint), *self.fitted.sample.series),
            judged,
        )

    def _with_relatives(self, ends: dict[str, int]) -> dict[str, int]:
        """With the series that these are tied to."""
        return ends

    def _settling(self, tracks: dict[str, Track]) -> Settling | None:
        """What keeps those ties."""
        return None

    def _scenario(
        self, joint: Joint, baseline: Conditioned, involved: Involved
    ) -> tuple[Joint, Conditioned]:
        """The law that the assumptions are judged by, and the law given them."""
        return baseline.joint, conditioned(joint, involved.tracks.values(), involved.blocks)

    def _deviations(self, joint: Joint) -> np.ndarray:
        return joint.deviations(self.count, self.seed)

    def _blocks(self, tracks: dict[str, Track]) -> list[Block]:
        """The assumptions by series. The tracks get their add-factors first."""
        known: dict[Any, Figures] = {}
        for name in dict.fromkeys(one.name for one in self.added):
            shifts = [one.figure(tracks[name], known) for one in self.added if one.name == name]
            tracks[name] = with_shifts(tracks[name], shifts)
        blocks: dict[str, list[Any]] = {}
        for one in self.assumed or ():
            figure = one.figure(tracks[one.name], known)
            require_possible(figure)
            blocks.setdefault(one.name, []).append(figure)
        return [Block(tracks[name], figures) for name, figures in blocks.items()]


def require_room(draws: int, rows: int, series: int) -> None:
    # A series' levels are made from its history too, but for one series at a time.
    what = f"{draws} paths of {series} series over {rows} periods"
    require_memory(_COPIES * draws * (rows * series + 2 * rows + 100), what)
