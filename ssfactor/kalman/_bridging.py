"""Choose how the gaps of some data are crossed, for a system `with_ar_errors`.

There are three ways, and all are exact. Lags of the states serve any number of gaps up to their
length. A slot serves one gap at a time, of any length. An error that stays a state serves every gap
of its own series.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ssfactor.kalman._gaps import SHORT_GAP, Gaps, distances
from ssfactor.kalman._long_gaps import LongGaps, most_at_once
from ssfactor.kalman._system import ARErrors

# The work that a column takes in each period apart from its loadings, as a number of those.
_COLUMN = 20


class _Spans(NamedTuple):
    """Pairs of successive values of a series, with a gap between them."""

    series: Int[np.ndarray, " gaps"]
    before: Int[np.ndarray, " gaps"]
    after: Int[np.ndarray, " gaps"]

    @property
    def distance(self) -> Int[np.ndarray, " gaps"]:
        return self.after - self.before

    def where(self, chosen: Bool[np.ndarray, " gaps"]) -> "_Spans":
        return _Spans(*(part[chosen] for part in self))


class _Plan(NamedTuple):
    work: int  # in one period of the filter: columns × states + states³
    carried: Int[np.ndarray, " carried"]
    longest: int
    skipped: tuple[int, ...]
    held: _Spans


def gaps_for(
    promise: ARErrors, masks: Sequence[Bool[np.ndarray, "periods series"]], kept: Sequence[int] = ()
) -> Gaps:
    """The least work for data with any of these masks. `kept` series stay in their columns."""
    carried = np.unique(np.array([*kept, *promise.listed], int))
    spans = _spans(masks)
    spans = spans.where(~np.isin(spans.series, carried))
    plans = _plans(spans, carried, promise.n_loaded, *masks[0].shape)
    best = min(plans, key=lambda plan: plan.work)
    long = LongGaps.of(*best.held) if len(best.held.series) else None
    return Gaps(None, None, best.carried, best.longest, best.skipped, long)


def saves_states(promise: ARErrors, gaps: Gaps, n_series: int) -> bool:
    """Whether these bridges need fewer states than the errors themselves."""
    return gaps.added_states(promise.n_loaded) + len(gaps.carried) < n_series


def _spans(masks: Sequence[Bool[np.ndarray, "periods series"]]) -> _Spans:
    found = []
    for distance in map(distances, masks):
        after, series = np.nonzero(distance > 1)
        found.append(np.stack([series, after - distance[after, series], after]))
    return _Spans(*(found[0] if len(found) == 1 else np.unique(np.hstack(found), axis=1)))


def _plans(
    spans: _Spans, kept: np.ndarray, n_loaded: int, periods: int, n_series: int
) -> Iterator[_Plan]:
    lengths = np.unique(spans.distance)
    for longest in [1, *lengths[lengths * n_loaded < n_series].tolist()]:
        longer = spans.where(spans.distance > longest)
        skipped = tuple(sorted(set(range(SHORT_GAP + 1, longest)) - set(lengths.tolist())))
        missed = np.bincount(longer.series, longer.distance, n_series)
        # Carry every series with a longer gap, or only those that would keep a slot to themselves.
        for most_missed in (0, periods / 2):
            carried = np.union1d(kept, np.flatnonzero(missed > most_missed))
            held = longer.where(missed[longer.series] <= most_missed)
            columns = n_series * (longest + 1 - len(skipped)) + len(held.series)
            states = n_loaded * (longest + 1) + most_at_once(held.before, held.after) + len(carried)
            work = columns * (states + _COLUMN) + states**3
            yield _Plan(work, carried, longest, skipped, held)
