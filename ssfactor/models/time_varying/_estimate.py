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
from ssfactor.errors import InputError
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
from ssfactor.models.frame._dynamics import LoadingDynamics, LoadingLayout
from ssfactor.models.frame._finishing import BELIEVABLE, is_confirmed
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._solver import TOLERANCE, Solver
from ssfactor.models.time_varying._structure import Regression
from ssfactor.progress import PATIENCE, progress_bar

Values = Float[np.ndarray, "periods series"]

_LEAST_VARIANCE = 1e-4  # of a standardised series, to start from
_MOST_STEPS = 5000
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


def start_of(dynamics: LoadingDynamics, layout: LoadingLayout) -> dict[str, Any]:
    """One series' starting values."""
    variance = layout.noise * len(layout.predictors)
    start = {"obs_var": NonNegative(variance), "dynamics": dynamics.start(layout)}
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), start)


@quick_jit
def first_system(regression: Regression, start: Any) -> StateSpace:
    return regression.system(constrain(start))


def scale_of(start: dict[str, Any], count: Any) -> dict[str, Any]:
    """The scales for a series of `count` values, or for stacked starts with a count each."""
    return {
        "obs_var": rough_scale(start["obs_var"], (2 * count) ** -0.5),
        "dynamics": rough_scale(start["dynamics"], 0.5),
    }


def maximize_each(
    regressions: Sequence[Regression],
    starts: Sequence[Any],
    scales: Sequence[Any],
    limit: int,
    **changes: Any,
) -> tuple[list[Maximum], bool]:
    """Each maximum, and whether some needed the square-root path.

    A value that rounding may have spoilt is checked on that path, and climbed again if it fails.
    """

    def climb(objectives: Any, points: Any, steps: Any) -> list[Maximum]:
        options: Any = {"search": False, "tolerance": TOLERANCE, "memory": _MEMORY} | changes
        return maximize_batch(objectives, points, scales=steps, max_iterations=limit, **options)

    with jax.enable_x64():
        maxima, stable = climb(regressions, starts, scales), False
        for i, found in enumerate(_rounded(regressions, maxima)):
            if maxima[i].status in BELIEVABLE and found.is_trusted:
                continue
            safe = [dataclasses.replace(regressions[i], path="square-root")]
            (there,) = _rounded(safe, [maxima[i]])
            if not is_confirmed(maxima[i], there):
                point = maxima[i].raw if np.isfinite(there.result) else starts[i]
                (maxima[i],), stable = climb(safe, [point], [scales[i]]), True
                (there,) = _rounded(safe, [maxima[i]])
            if not there.is_usable:
                maxima[i] = dataclasses.replace(maxima[i], status=Status.IMPRECISE)
    return maxima, stable


def from_starts(
    regressions: Sequence[Regression], own: Any, first: Any, scale: Any, solver: Solver
) -> tuple[list[list[Maximum]], bool]:
    """For each series, where `first` leads, and then the solver's other starts around `own`."""
    if "population" in solver.options:
        raise InputError("The series are fitted as one batch, which takes no `population`.")
    columns = range(len(regressions))
    scales = [unstacked(scale, i) for i in columns]
    changes = {name: x for name, x in solver.options.items() if name != "scale"}
    rng = np.random.default_rng(solver.seed)
    found: list[list[Maximum]] = [[] for _ in columns]
    is_stable = False
    total = solver.starts or 1
    with progress_bar("Starts", total, solver.progress is None, PATIENCE) as advance:
        for count in range(total):
            starts = [
                _moved(unstacked(own, i), rng) if count else unstacked(first, i) for i in columns
            ]
            maxima, stable = maximize_each(
                regressions, starts, scales, solver.max_iterations, seed=solver.seed, **changes
            )
            is_stable |= stable
            for kept, maximum in zip(found, maxima, strict=True):
                kept += [maximum] if np.isfinite(maximum.value) or not count else []
            advance(1)
    return found, is_stable


def _moved(start: Any, rng: np.random.Generator) -> Any:
    with jax.enable_x64():
        point, layout = flatten(start)
    steps = dispersion(start) * free_entries(start, None)
    return layout.unflatten(point + steps * rng.normal(size=len(point)))


def warmed(earlier: Any, start: Any) -> Any:
    """An earlier maximum. A value on its bound starts afresh, or it would stay there."""

    def node(old: Any, new: Any) -> Any:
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


@dataclasses.dataclass(frozen=True, eq=False)
class SeriesRefitter:
    """A bootstrap's fits, series by series. `own` has the model's starting values."""

    likelihood: Likelihood
    own: Any
    start: Maximum

    def __call__(self, samples: Float[np.ndarray, "draws periods series"]) -> list[Maximum | None]:
        seen = np.asarray(self.likelihood.data.masked().mask) > 0
        trees = warmed(self.start.raw, self.own), scale_of(self.own, seen.sum(0))
        starts, scales = ([unstacked(tree, i) for i in range(seen.shape[1])] for tree in trees)
        fits = []
        for values in samples:
            regressions = self.likelihood.structure.regressions(np.where(seen, values, np.nan))
            fits.append(joined(maximize_each(regressions, starts, scales, _MOST_STEPS)[0]))
        return [fit if fit.converged else None for fit in fits]


def _rounded(
    regressions: Sequence[Regression], maxima: Sequence[Maximum]
) -> list[kalman.Rounded[Any]]:
    """Each likelihood at its maximum, with the estimate of its error."""
    items = [(x, maximum.params) for x, maximum in zip(regressions, maxima, strict=True)]
    arrays, rest = eqx.partition(items, eqx.is_array)
    found = _all_rounded(jax.tree.map(lambda *leaves: np.stack(leaves), *arrays), rest[0])
    return list(map(kalman.Rounded, *jax.device_get(found)))


@jit
def _all_rounded(arrays: Any, rest: Any) -> kalman.Rounded[Any]:
    return jax.lax.map(lambda own: Regression.rounded(*eqx.combine(own, rest)), arrays)
