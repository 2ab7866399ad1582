"""What a log-likelihood's derivatives at its maximum say about functions of the estimate."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from jaxtyping import Float, Int, PyTree

from ssfactor.errors import InputError
from ssfactor.estimation._constraints import Interval, Positive, rough_scale
from ssfactor.estimation._flat import flatten, spread
from ssfactor.estimation._krylov import relevant_axes
from ssfactor.estimation._preparing import Evaluate, measured_scale
from ssfactor.estimation._uncertainty import (
    Directions,
    Marks,
    Matrix,
    Points,
    Slopes,
    Spread,
    Vector,
    barred,
    boundary_entries,
    differences,
    entries_of,
    in_batches,
    moved_by,
    per_unit,
    principal_axes,
    propagated,
)
from ssfactor.limits import require_memory
from ssfactor.progress import PATIENCE, progress_bar

Covariance = Literal["hessian", "sandwich", "outer-product"]

_FEW_PARAMETERS = 300  # up to here the whole Hessian is quick
_FEW_IN_PARTS = 3000  # or up to here, if they fall into parts
_PRODUCTS = 50  # with the Hessian, that one quantity's variance takes without it
_MOVED_FAR = 4.0  # a logarithm or logit that may be heading for infinity is this far from its start


@dataclasses.dataclass(eq=False)
class Information:
    """Derivatives at a maximum, each worked out when first needed. Call its methods in 64 bits.

    Attributes:
        evaluate: The log-likelihood and its gradient; under restrictions, the Lagrangian's.
        start, raw: The unconstrained starting values, and the estimate.
        free: The entries that were estimated.
        threads: That may call `evaluate` at one time.
        normals: The slopes of any restrictions on the raw entries.
        owners: If the log-likelihood is a sum of parts: the one that each entry is in, or -1 for
            all. Then one gradient measures the curvature of an entry in every part.
    """

    evaluate: Evaluate
    start: PyTree
    raw: PyTree
    free: Marks
    threads: int = 1
    normals: Matrix | None = None
    owners: Int[np.ndarray, " size"] | None = None

    @cached_property
    def point(self) -> Vector:
        return flatten(self.raw)[0].astype(float)

    @cached_property
    def scale(self) -> Vector:
        """The starting values keep a step from vanishing where an estimate is near zero."""
        sizes = [spread(rough_scale(tree), self.raw, "scale") for tree in (self.start, self.raw)]
        return self.free * np.maximum(*sizes)

    @cached_property
    def measured(self) -> Vector:
        """Each entry's standard error if the others were known, roughly."""
        return measured_scale(self.evaluate, self.point, self.scale, np.random.default_rng(0))

    def of(
        self,
        quantities: Callable[[Points], Any],
        covariance: str = "hessian",
        terms: Callable[[Vector], Any] | None = None,
    ) -> Spread:
        """The uncertainty of some functions of the estimate, by the delta method.

        Args:
            quantities: Gives a row for each of a fixed number of points.
            covariance: The kind.
            terms: Gives each period's log-likelihood at a point, for the kinds that need scores.
        """
        check_covariance(covariance)
        count = in_batches(quantities, self.point[None]).shape[1]
        self._require_room(count)

        def scores(along: Any = None) -> Matrix:
            return self._differences("Each period's scores", terms, along)

        if covariance == "outer-product":
            self._require_periods(int(np.count_nonzero(terms(self.point))))  # type: ignore[misc]
            by_period = scores()
            axes = self._axes_of(by_period.T @ by_period, self._boundary)
            return propagated(axes, Slopes.of(quantities, self.point, self.scale, axes.boundary))
        is_quick = "axes" in vars(self) or (
            self.owners is not None and len(self.point) <= _FEW_IN_PARTS
        )
        if self.free.sum() > max(_FEW_PARAMETERS, _PRODUCTS * count) and not is_quick:
            slopes = Slopes.of(quantities, self.point, self.scale, self._at_bounds(self._boundary))
            axes = self._axes_for(slopes)
        else:
            axes = self.axes
            slopes = Slopes.of(quantities, self.point, self.scale, axes.boundary)
        return propagated(axes, slopes, scores if covariance == "sandwich" else None)

    def moved_by_boundary(self, quantities: Callable[[Points], Any]) -> Any:
        return moved_by(quantities, self.point, self.scale, self._at_bounds(self._boundary))

    @cached_property
    def axes(self) -> Directions:
        """Those of the whole Hessian."""
        self._require_room(len(self.point))
        information = -self._curvature()
        boundary = boundary_entries(self.raw, self.point, self.scale, np.diag(information))
        return self._axes_of((information + information.T) / 2, boundary)

    def _curvature(self) -> Float[np.ndarray, "size size"]:
        """The Hessian, in units of the scale."""
        if (owners := self.owners) is None:
            return self.scale[:, None] * self._differences("Standard errors", self._gradient)
        is_same = owners[:, None] == owners
        is_shared = owners < 0
        place = np.tril(is_same, -1).sum(1)
        place[is_shared] += place[~is_shared].max() + 1
        along = 1.0 * (place[:, None] == np.arange(place.max() + 1)) * self.free[:, None]
        changes = self._differences("Standard errors", self._gradient, along)
        hessian = self.scale[:, None] * changes[:, place] * self.free
        hessian = np.where(is_same | is_shared, hessian, 0)
        hessian[is_shared] = hessian[:, is_shared].T
        return hessian

    def _require_room(self, quantities: int) -> None:
        size = len(self.point)
        what = f"Standard errors of {quantities:,} quantities from {size:,} parameters"
        try:
            require_memory(6 * size * quantities, what)
        except InputError as error:
            raise InputError(f"{error} Or ask for a few, with `parameters=`.") from None

    def _axes_of(self, information: Float[np.ndarray, "size size"], boundary: Marks) -> Directions:
        scale = self.scale * ~boundary
        return self._with_ridges(
            principal_axes(information, scale, self._at_bounds(boundary), self._normals)
        )

    def _at_bounds(self, boundary: Marks) -> Marks:
        """A logit without curvature that is far from both bounds has no effect at all."""
        return boundary & ~(entries_of(self.raw, Interval) & (np.abs(self.point) < _MOVED_FAR))

    def _with_ridges(self, axes: Directions) -> Directions:
        """With no information along an axis whose curvature the remaining gradient can explain.

        A straight line leaves a curved ridge, so it shows curvature unless the gradient is zero.
        """
        slopes = np.where(axes.unit > 0, np.abs(self._gradient(self.point)) * self.scale, 0)
        return axes._replace(
            values=np.where(axes.values > slopes @ axes.vectors**2, axes.values, 0)
        )

    def _axes_for(self, slopes: Slopes) -> Directions:
        """Only the axes that these quantities need."""
        inside = self.free & ~self._boundary
        unit = np.divide(self.scale, self.measured, out=np.zeros(len(inside)), where=inside)

        def product(columns: Float[np.ndarray, "size columns"]) -> Any:
            along = per_unit(columns.T, unit).T
            changes = differences(self._gradient, self.point, self.scale, self.threads, along=along)
            if not np.isfinite(changes[inside]).all():
                raise InputError("The likelihood has no finite curvature at these estimates.")
            return per_unit(-changes.T * self.scale, unit).T

        with progress_bar("Standard errors", None, delay=PATIENCE):
            wanted = per_unit(slopes.jacobian, unit).T
            values, vectors = relevant_axes(product, wanted, barred(self._normals, unit).T)
        at_bounds = self._at_bounds(self._boundary)
        return self._with_ridges(
            Directions(per_unit(vectors.T, unit).T, values, unit, at_bounds, self._normals)
        )

    @cached_property
    def _boundary(self) -> Marks:
        """Among many entries, only those that have gone far are looked at."""
        doubtful = self.free & entries_of(self.raw, Positive | Interval)
        if doubtful.sum() > _FEW_PARAMETERS:
            is_logit = entries_of(self.raw, Interval)
            origin = np.where(is_logit, 0, flatten(self.start)[0])
            doubtful &= (np.abs(self.point - origin) > _MOVED_FAR) | (self.measured > self.scale)
        entries = np.flatnonzero(doubtful)
        along = 1.0 * (np.arange(len(doubtful))[:, None] == entries)
        changes = self._differences("Looking for boundaries", self._gradient, along)
        curvature = np.full(len(doubtful), np.inf)
        curvature[entries] = self.scale[entries] * changes[entries, np.arange(len(entries))]
        return boundary_entries(self.raw, self.point, self.scale, curvature)

    @property
    def _normals(self) -> Matrix | None:
        return None if self.normals is None else self.normals * self.scale

    def _gradient(self, point: Vector) -> Vector:
        return self.evaluate(point)[1]

    def _differences(self, what: str, function: Any, along: Any = None) -> Matrix:
        total = int(self.free.sum()) if along is None else along.shape[1]
        with progress_bar(what, total, delay=PATIENCE) as advance:
            return differences(function, self.point, self.scale, self.threads, advance, along)

    def _require_periods(self, periods: int) -> None:
        """The scores sum to zero at a maximum, so as many periods as parameters are too few."""
        count = self.free.sum() - (0 if self.normals is None else len(self.normals))
        if count >= periods:
            raise InputError(
                f"The scores' outer product needs more periods than parameters, and there are "
                f'{periods} for {count}. Use "hessian" or "sandwich".'
            )


def check_covariance(covariance: object) -> None:
    kinds = get_args(Covariance)
    if not isinstance(covariance, str) or covariance not in kinds:
        raise InputError(
            f"covariance must be one of {', '.join(map(repr, kinds))}, not {covariance!r}."
        )
