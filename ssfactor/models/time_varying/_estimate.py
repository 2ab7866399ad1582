"""Maximum likelihood for many series on the same factors, as one compiled batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ssfactor import kalman
from ssfactor.compiling import jit, quick_jit
from ssfactor.estimation import (
    AT_BOUND,
    Maximum,
    NonNegative,
    Status,
    constrain,
    dispersion,
    flatten,
    free_entries,
    is_constraint,
    maximize_batch,
    rough_scale,
    stacked,
    unstacked,
)
from ssfactor.kalman import StateSpace
from ssfactor.models.dynamics import (
    LoadingDynamics,
    LoadingLayout,
    UnknownDate,
    processes_of,
    starts_of,
)
from ssfactor.models.frame._finishing import BELIEVABLE, is_confirmed
from ssfactor.models.frame._solver import TOLERANCE
from ssfactor.models.time_varying._gaussian import linear_of
from ssfactor.models.time_varying._regression import SeriesLikelihood
from ssfactor.models.time_varying._structure import TimeVaryingStructure, apart, together

Values = Float[np.ndarray, "periods series"]

_LEAST_VARIANCE = 1e-4  # of a standardised series, to start from
_LEAST_SCALE = 0.05  # of a parameter that may be a loading, whose start may be next to zero
_MEMORY = 8  # steps of L-BFGS. A series has so few parameters that more would only take time.


def constant_fit(
    values: Values, factors: Float[np.ndarray, "periods factors"]
) -> tuple[Values, Values]:
    """Least squares loadings by series, and the residuals."""
    seen = ~np.isnan(values)
    moments = np.einsum("ti,tj,tk->ijk", seen, factors, factors, optimize=True)
    loadings = (np.linalg.pinv(moments) @ (np.nan_to_num(values).T @ factors)[..., None])[..., 0]
    return loadings, values - factors @ loadings.T


def noise_of(residuals: Values, n_factors: int) -> Float[np.ndarray, " series"]:
    """`LoadingLayout.noise`, for factors of unit variance."""
    return np.maximum(np.nanmean(residuals**2, axis=0), _LEAST_VARIANCE) / n_factors


def starts_for(
    dynamics: LoadingDynamics, layout: LoadingLayout, loadings: Float[np.ndarray, "series factors"]
) -> list[dict[str, Any]]:
    """The law's starts, each for all the series. A shared parameter starts at their median."""
    each = []
    for noise, constant in zip(layout.noise, loadings, strict=True):
        own = dataclasses.replace(layout, noise=np.asarray(noise), constant=constant)
        starts, shared = starts_of(dynamics, own)
        variance = NonNegative(noise * len(layout.predictors))
        trees: Any = [{"obs_var": variance, "dynamics": start} for start in starts]
        each.append(jax.tree.map(lambda leaf: np.asarray(leaf, float), trees))

    def whole(trees: Sequence[Any]) -> dict[str, Any]:
        common = [{name: tree["dynamics"].pop(name) for name in shared} for tree in trees]
        medians = jax.tree.map(lambda *leaves: np.asarray(np.median(leaves, axis=0)), *common)
        return together(stacked(trees), medians)

    return list(map(whole, zip(*each, strict=True)))


@quick_jit
def first_systems(structure: TimeVaryingStructure, start: Any) -> list[StateSpace]:
    """The first series' system, or that of each of its regimes, for their values to be checked."""
    own, shared = apart(constrain(start))
    regression = structure.regression(structure.layout.noise[0], None, None, shared)
    tracker = regression.at(unstacked(own, 0))
    processes = processes_of(tracker.law)
    return [linear_of(x, regression.factors, tracker.obs_var).system for x in processes]


def scale_of(start: dict[str, Any], count: Any, has_loadings: bool = False) -> dict[str, Any]:
    """The scales for a series of `count` values, or for stacked starts with a count each."""
    scales: Any = jax.tree.map(
        lambda own: own if is_constraint(own) else np.maximum(own, _LEAST_SCALE * has_loadings),
        rough_scale(start["dynamics"], 0.5),
        is_leaf=is_constraint,
    )
    return {"obs_var": rough_scale(start["obs_var"], (2 * count) ** -0.5), "dynamics": scales}


def maximize_each(
    regressions: Sequence[SeriesLikelihood],
    starts: Sequence[Any],
    scales: Sequence[Any],
    limit: int,
    has_paths: bool = True,
    **changes: Any,
) -> tuple[list[Maximum], bool]:
    """Each maximum, and whether some needed the square-root path.

    A value that rounding may have spoilt is checked on that path, and climbed again if it fails.
    Only the Kalman filter `has_paths`.
    """

    def climb(objectives: Any, points: Any, steps: Any) -> list[Maximum]:
        options: Any = {"search": False, "tolerance": TOLERANCE, "memory": _MEMORY} | changes
        return maximize_batch(objectives, points, scales=steps, max_iterations=limit, **options)

    with jax.enable_x64():
        maxima = climb(regressions, starts, scales)
        stable = False
        for i, found in enumerate(_rounded(regressions, maxima) if has_paths else ()):
            if maxima[i].status in BELIEVABLE and found.is_trusted:
                continue
            safe = [dataclasses.replace(regressions[i], path="square-root")]
            (there,) = _rounded(safe, [maxima[i]])
            if not is_confirmed(maxima[i], there):
                point = maxima[i].raw if np.isfinite(there.result) else starts[i]
                (maxima[i],) = climb(safe, [point], [scales[i]])
                stable = True
                (there,) = _rounded(safe, [maxima[i]])
            if not there.is_usable:
                maxima[i] = dataclasses.replace(maxima[i], status=Status.IMPRECISE)
    return maxima, stable


def dispersed(start: Any, rng: np.random.Generator) -> Any:
    with jax.enable_x64():
        point, layout = flatten(start)
    steps = dispersion(start) * free_entries(start, None)
    return layout.unflatten(point + steps * rng.normal(size=len(point)))


def warmed(earlier: Any, start: Any) -> Any:
    """An earlier maximum. A value on its bound starts afresh, or it would stay there."""

    def node(old: Any, new: Any) -> Any:
        if isinstance(old, UnknownDate):
            return old
        if not isinstance(old, NonNegative):
            return jax.tree.map(lambda a, b: np.where(np.abs(a) == AT_BOUND, b, a), old, new)
        return jax.tree.map(lambda a, b: np.where(np.abs(a) < 0.01 * b, b, a), old, new)

    return jax.tree.map(node, earlier, start, is_leaf=is_constraint)


def joined(maxima: Sequence[Maximum]) -> Maximum:
    return Maximum(
        params=jax.tree.map(lambda *leaves: np.stack(leaves), *(x.params for x in maxima)),
        raw=stacked([x.raw for x in maxima]),
        value=sum(x.value for x in maxima),
        status=next((x.status for x in maxima if not x.converged), Status.CONVERGED),
        iterations=max(x.iterations for x in maxima),
        evaluations=sum(x.evaluations for x in maxima),
        curvature=None,
    )


def _rounded(
    regressions: Sequence[SeriesLikelihood], maxima: Sequence[Maximum]
) -> list[kalman.Rounded[Any]]:
    """Each likelihood at its maximum, with the estimate of its error."""
    items = [(x, maximum.params) for x, maximum in zip(regressions, maxima, strict=True)]
    arrays, rest = eqx.partition(items, eqx.is_array)
    found = _all_rounded(jax.tree.map(lambda *leaves: np.stack(leaves), *arrays), rest[0])
    return list(map(kalman.Rounded, *jax.device_get(found)))


@jit
def _all_rounded(arrays: Any, rest: Any) -> kalman.Rounded[Any]:
    return jax.lax.map(lambda own: SeriesLikelihood.rounded(*eqx.combine(own, rest)), arrays)
