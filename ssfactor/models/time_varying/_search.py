"""The maximum over the series' own parameters, any that they share, and any dates.

Given the shared ones, the series are climbed as a batch. Dates are tried one by one between climbs,
until none moves.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ssfactor.compiling import traced_once
from ssfactor.errors import InputError
from ssfactor.estimation import (
    Maximum,
    constrained,
    maximize,
    rough_scale,
    stacked,
    unstacked,
)
from ssfactor.kalman import Observations
from ssfactor.models.dynamics import MOST_ROUNDS, DateProfile, dates_in, scanned
from ssfactor.models.frame._exploring import DISTINCT, chosen_among
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._solver import TOLERANCE, Solver, long_memory_for
from ssfactor.models.results._inference import Inference
from ssfactor.models.time_varying._estimate import (
    Values,
    dispersed,
    joined,
    maximize_each,
    scale_of,
    warmed,
)
from ssfactor.models.time_varying._structure import TimeVaryingStructure, apart, together
from ssfactor.progress import PATIENCE, progress_bar
from ssfactor.tasks import on_threads

_MOST_STEPS = 5000


class Reached(NamedTuple):
    """Each series' maximum, the raw shared parameters, and whether some took the stable path."""

    own: list[Maximum]
    shared: dict[str, Any]
    is_stable: bool

    @property
    def maximum(self) -> Maximum:
        found = joined(self.own)
        if not self.shared:
            return found
        params = together(found.params, constrained(self.shared))
        return dataclasses.replace(found, params=params, raw=together(found.raw, self.shared))


@dataclass(frozen=True, eq=False)
class Search:
    """`start` and `scale` are the model's own, for all series. `options` are the optimiser's."""

    structure: TimeVaryingStructure
    values: Values
    start: Any
    scale: Any
    limit: int = _MOST_STEPS
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def from_point(self, point: Any) -> Reached:
        if not self.structure.traits.dates:
            return self._climbed(point)
        columns = list(range(self.values.shape[1]))
        best = self._climbed(self._redated(point, columns))
        for _ in range(MOST_ROUNDS):
            # A variance of zero would make all dates alike.
            point = warmed(best.maximum.raw, self.start)
            other = self._redated(point, columns)
            if all(map(np.array_equal, jax.tree.leaves(other), jax.tree.leaves(point))):
                break
            found = self._climbed(other)
            gains = np.array([x.value - y.value for x, y in zip(found.own, best.own, strict=True)])
            is_better = (np.full(len(gains), gains.sum()) if found.shared else gains) > DISTINCT
            if not is_better.any():
                break
            own = [
                x if better else y
                for x, y, better in zip(found.own, best.own, is_better, strict=True)
            ]
            best = Reached(own, found.shared, found.is_stable or best.is_stable)
            columns = np.flatnonzero(is_better).tolist()
        return best

    def _redated(self, point: Any, columns: Sequence[int]) -> Any:
        """The point with each date at its best, for these series and for all that are shared."""
        time = self.structure.layout.time
        for part in point.keys() - {"obs_var"}:
            for name, node in dates_in(point[part]).items():
                found = date_profiles(self.structure, self.values, point, name, columns)
                ordinals = np.array(node.raw)
                ordinals[list(columns) if part == "dynamics" else ...] = np.squeeze(
                    [time[profile.best] for profile in found]
                )
                point = point | {part: point[part] | {name: node.at(ordinals)}}
        return point

    def _climbed(self, point: Any) -> Reached:
        found = self._apart(point)
        if found.shared.keys() <= set(self.structure.traits.dates):
            return found
        raw = found.maximum.raw
        likelihood = Likelihood(self.structure, Observations.of(self.values), self.start)
        inference = Inference(likelihood, self.start, raw, (), None)
        with jax.enable_x64():
            whole = maximize(
                likelihood,
                together(warmed(apart(raw)[0], apart(self.start)[0]), found.shared),
                search=False,
                scale=inference.scale,
                tolerance=self.options.get("tolerance", TOLERANCE),
                max_iterations=self.limit,
                memory=long_memory_for(len(inference.point)),
            )
        found = self._apart(whole.raw)
        if whole.converged:
            return found
        return found._replace(own=[dataclasses.replace(x, status=whole.status) for x in found.own])

    def _apart(self, point: Any) -> Reached:
        """With the shared parameters held."""
        own, shared = apart(point)
        columns = range(self.values.shape[1])
        maxima, is_stable = maximize_each(
            self.structure.regressions(self.values, shared and constrained(shared)),
            [unstacked(own, i) for i in columns],
            [unstacked(apart(self.scale)[0], i) for i in columns],
            self.limit,
            self.structure.traits.filter == "kalman",
            **self.options,
        )
        return Reached(maxima, shared, is_stable)


def date_profiles(
    structure: TimeVaryingStructure, values: Values, raw: Any, name: str, columns: Sequence[int]
) -> list[DateProfile]:
    """One for each of these series; or if they share the date, one for the whole panel."""
    own, shared = apart(constrained(raw))
    regressions = structure.regressions(values, shared)
    seen = ~np.isnan(values)
    is_shared = name in shared
    node = raw["shared" if is_shared else "dynamics"][name]

    def profile(i: int) -> DateProfile:
        params = unstacked(own, i)
        params["dynamics"] |= {name: np.zeros(())}
        rows = node.candidates(seen.any(1) if is_shared else seen[:, i])
        return scanned(regressions[i], params, name, structure.layout.time, rows)

    tasks = {i: partial(profile, i) for i in (range(len(regressions)) if is_shared else columns)}
    with traced_once():
        found = dict(on_threads(tasks, _threads(structure)))
    each = [found[i] for i in tasks]
    return [DateProfile(each[0].rows, sum(x.values for x in each))] if is_shared else each  # type: ignore[arg-type]


def from_starts(search: Search, points: list[Any], solver: Solver) -> tuple[Reached, list[Reached]]:
    """The best, and all: where the `points` lead, and then the solver's further starts."""
    if "population" in solver.options:
        raise InputError("The series are fitted as one batch, which takes no `population`.")
    rng = np.random.default_rng(solver.seed)
    points = points + [_dispersed(search, rng) for _ in range((solver.starts or 1) - 1)]
    tasks = {i: partial(search.from_point, point) for i, point in enumerate(points)}
    reached = {}
    with progress_bar("Starts", len(tasks), solver.progress is None, PATIENCE) as advance:
        for i, one in on_threads(tasks, _threads(search.structure)):
            reached[i] = one
            advance(1)
    found = [reached[i] for i in tasks]
    if found[0].shared:
        wholes = [one.maximum for one in found]
        return found[wholes.index(chosen_among(_finite(wholes), True))], found
    own = [chosen_among(each, True) for each in by_series(found)]
    return Reached(own, {}, any(one.is_stable for one in found)), found


def _threads(structure: TimeVaryingStructure) -> int:
    return Likelihood(structure, None, None).threads  # type: ignore[arg-type]


def by_series(found: Sequence[Reached]) -> list[list[Maximum]]:
    return [_finite(each) for each in zip(*(one.own for one in found), strict=True)]


def _finite(maxima: Sequence[Maximum]) -> list[Maximum]:
    return [maxima[0], *(one for one in maxima[1:] if np.isfinite(one.value))]


def _dispersed(search: Search, rng: np.random.Generator) -> Any:
    own, shared = apart(search.start)
    each = [dispersed(unstacked(own, i), rng) for i in range(search.values.shape[1])]
    return together(stacked(each), shared and dispersed(shared, rng))


def scales_of(structure: TimeVaryingStructure, start: Any, counts: Any) -> Any:
    """For all the series, from the number of values that each has."""
    own, shared = apart(start)
    return together(scale_of(own, counts, structure.traits.varies), rough_scale(shared, 0.5))


@dataclass(frozen=True, eq=False)
class SeriesRefitter:
    """A bootstrap's fits, series by series. `own` has the model's starting values."""

    likelihood: Likelihood
    own: Any
    start: Maximum

    def __call__(self, samples: Float[np.ndarray, "draws periods series"]) -> list[Maximum | None]:
        structure = self.likelihood.structure
        seen = np.asarray(self.likelihood.data.masked().mask)
        point = warmed(self.start.raw, self.own)
        scale = scales_of(structure, self.own, seen.sum(0))
        searches = (Search(structure, np.where(seen, x, np.nan), self.own, scale) for x in samples)
        fits = [search.from_point(point).maximum for search in searches]
        return [fit if fit.converged else None for fit in fits]
