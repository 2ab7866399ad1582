"""A maximum subject to smooth restrictions c(x) = 0, by the method of multipliers.

Each round climbs the augmented Lagrangian (Hestenes, 1969; Powell, 1969)

    f(x) - λ'c(x) - ½ Σ w c(x)²,

and then moves the multipliers λ by w c(x). The weights w grow only if c falls slowly. At the end
Gauss-Newton steps put x on the restrictions to the last digit. The parameters keep their
constraints throughout, so one entry of a stable VAR or of a covariance can be restricted.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ssfactor.compiling import quick_jit
from ssfactor.estimation._flat import FlatObjective, Layout, flatten
from ssfactor.estimation._maximize import Maximum
from ssfactor.estimation._status import Status
from ssfactor.estimation._stepwise import Evaluator

Vector = Float[np.ndarray, " size"]
Gaps = Callable[[PyTree], Float[Array, " restrictions"]]  # c, of the constrained values

_FIRST_WEIGHT = 30.0
_MOST_WEIGHT = 1e8
_ROUNDS = 30
_NEARLY_MET = 0.1
_MET = 1e-6  # what is left of c before the last projection
_EXACT = 1e-9  # and at most after it
_NEWTON_STEPS = 200
_OTHER_STARTS = 2
_LONGEST_STEP = 10.0  # of a projection, in units of the scale
_DEGENERATE = 1e-6  # a slope of c that counts as none
_GOES_ON = Status.CONVERGED, Status.STALLED, Status.LINE_SEARCH_FAILED


class Infeasible(Exception):
    """No parameters near the start meet the restrictions. It holds the one that is furthest off."""


class Augmented(eqx.Module):
    """The augmented Lagrangian of a likelihood."""

    likelihood: Any
    gaps: Gaps
    multipliers: Float[Array | np.ndarray, " restrictions"]
    weight: Float[Array | np.ndarray, ""]

    def __call__(self, params: PyTree) -> Float[Array, ""]:
        return self.with_error(params)[0]

    def with_error(self, params: PyTree) -> tuple[Array, Array]:
        value, error = self.likelihood.with_error(params)
        gaps = self.gaps(params)
        return value - (self.multipliers + self.weight / 2 * gaps) @ gaps, error


class Surface(NamedTuple):
    """The points that meet some restrictions. Call its methods in 64 bits.

    Attributes:
        gaps: In rough standard errors.
        scale: Those of the raw entries, with zero for the ones that are held.
    """

    gaps: Gaps
    layout: Layout
    scale: Vector

    def at(self, point: Vector) -> tuple[Vector, Float[np.ndarray, "restrictions size"]]:
        """The gaps, and their slopes in units of the scale."""
        gaps, slopes = jax.device_get(_linearised(FlatObjective.of(self.gaps, self.layout), point))
        return gaps, np.where(self.scale > 0, slopes * self.scale, 0)

    def nearest(self, point: Vector) -> Vector:
        """A point of the surface near this one.

        Raises:
            Infeasible: If none is found.
        """
        gaps, slopes = self.at(point)
        for _ in range(_NEWTON_STEPS):
            if not (gaps.any() and np.isfinite(slopes).all()):
                break
            step = -np.linalg.lstsq(slopes, gaps)[0]
            step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            halvings = 1 if np.abs(gaps).max() < _EXACT else 30
            for length in 0.5 ** np.arange(halvings):
                there = self.at(trial := point + length * step * self.scale)
                if there[0] @ there[0] < gaps @ gaps:
                    break
            else:
                break
            point = trial
            gaps, slopes = there
        if not np.abs(gaps).max() < _EXACT:
            raise Infeasible(int(np.argmax(np.abs(gaps))))
        return point

    def require_some_point(self, point: Vector) -> None:
        """Look from other points too: from a symmetric start, Newton's steps stay symmetric.

        Raises:
            Infeasible: If none is found.
        """
        normals = np.random.default_rng(0).normal(size=(_OTHER_STARTS, len(point)))
        for move in np.vstack([0 * point, normals * self.scale]):
            with contextlib.suppress(Infeasible):
                self.nearest(point + move)
                return
        self.nearest(point)

    def lagrangian(self, likelihood: Any, point: Vector) -> Augmented:
        """With no penalty, and the multipliers that make it flattest at this point."""
        slopes = self.at(point)[1]
        plain = Augmented(likelihood, self.gaps, np.zeros(len(slopes)), np.zeros(()))
        _, gradient = Evaluator(FlatObjective.of(plain, self.layout), point).with_gradient(point)
        gradient = np.where(self.scale > 0, gradient * self.scale, 0)
        if not np.isfinite(gradient).all():
            return plain
        slopes = slopes * (np.linalg.norm(slopes, axis=1, keepdims=True) > _DEGENERATE)
        return dataclasses.replace(plain, multipliers=np.linalg.lstsq(slopes.T, gradient)[0])


def maximize_on(
    surface: Surface,
    likelihood: Any,
    start: PyTree | Maximum,
    climb: Callable[[Augmented, PyTree | Maximum, int, int], Maximum],
) -> Maximum:
    """The maximum of a likelihood on a surface.

    `climb` maximises an objective from a start. It is told the round, counted from zero, and the
    steps taken so far.

    Raises:
        Infeasible: If neither the end of the climb nor its start can be moved onto the surface.
    """
    point = flatten(start.raw if isinstance(start, Maximum) else start)[0]
    found: Any = start
    objective = surface.lagrangian(likelihood, point)
    if np.abs(surface.at(point)[0]).max() > _NEARLY_MET:
        # So far off, the gradient says nothing of the multipliers, nor the memory of the penalty.
        objective = dataclasses.replace(objective, multipliers=0 * objective.multipliers)
        found = surface.layout.unflatten(point)
    objective = dataclasses.replace(objective, weight=np.asarray(_FIRST_WEIGHT))
    iterations = 0
    evaluations = 0
    violation = np.inf
    for count in range(_ROUNDS):
        found = climb(objective, found, count, iterations)
        iterations += found.iterations
        evaluations += found.evaluations
        gaps = surface.at(flatten(found.raw)[0])[0]
        is_slow = np.abs(gaps).max() > violation / 10
        violation = np.abs(gaps).max()
        if violation < _MET or found.status not in _GOES_ON:
            break
        objective = dataclasses.replace(
            objective,
            multipliers=objective.multipliers + objective.weight * gaps,
            weight=np.asarray(min(objective.weight * (10 if is_slow else 1), _MOST_WEIGHT)),
        )
    status = Status.STALLED if found.converged and violation >= _MET else found.status
    try:
        point = surface.nearest(flatten(found.raw)[0])
    except Infeasible:
        point = surface.nearest(point)
        status = Status.LINE_SEARCH_FAILED
    plain = Augmented(likelihood, surface.gaps, 0 * objective.multipliers, np.zeros(()))
    there = Evaluator(FlatObjective.of(plain, surface.layout), point)(point, False)
    return Maximum(
        params=jax.tree.map(np.asarray, there.params),
        raw=surface.layout.unflatten(point),
        value=float(there.value),
        status=status,
        iterations=iterations,
        evaluations=evaluations,
        curvature=found.curvature,
    )


@quick_jit
def _linearised(gaps: FlatObjective, point: Float[Array, " size"]) -> tuple[Array, Array]:
    def twice(point: Array) -> tuple[Array, Array]:
        found = jnp.asarray(gaps.objective(gaps.params(point)))
        return found, found

    slopes, found = jax.jacrev(twice, has_aux=True)(point)
    return found, slopes
