"""Maximum likelihood for many series on the same factors, as one compiled batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.estimation import Maximum, NonNegative, Status, maximize_batch, rough_scale
from ssfactor.models.frame._dynamics import LoadingDynamics, LoadingLayout
from ssfactor.models.frame._solver import TOLERANCE
from ssfactor.models.time_varying._structure import Regression

Values = Float[np.ndarray, "periods series"]

_LEAST_VARIANCE = 1e-4  # of a standardised series, to start from
_AGREEMENT = 1e-6  # between two paths' log-likelihoods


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


def start_of(dynamics: LoadingDynamics, layout: LoadingLayout, count: int) -> tuple[Any, Any]:
    """One series' starting values and scales, from `count` values."""
    variance = layout.noise * len(layout.predictors)
    start = {"obs_var": NonNegative(variance), "dynamics": dynamics.start(layout)}
    start = jax.tree.map(lambda leaf: np.asarray(leaf, float), start)
    scale = rough_scale(start, 0.5)
    return start, scale | {"obs_var": rough_scale(start["obs_var"], (2 * count) ** -0.5)}


def maximize_each(
    regressions: Sequence[Regression], starts: Sequence[Any], scales: Sequence[Any], limit: int
) -> tuple[list[Maximum], bool]:
    """Each maximum, and whether some needed the square-root path.

    A value that rounding may have spoilt is checked on that path, and climbed again if it fails.
    """

    def climb(objectives: Any, points: Any, steps: Any) -> list[Maximum]:
        options: Any = {"search": False, "tolerance": TOLERANCE, "max_iterations": limit}
        return maximize_batch(objectives, points, scales=steps, **options)

    with jax.enable_x64():
        maxima, stable = climb(regressions, starts, scales), False
        for i, (regression, maximum) in enumerate(zip(regressions, maxima, strict=True)):
            settled = maximum.status in (Status.CONVERGED, Status.MAX_ITERATIONS)
            if settled and jax.device_get(_rounded(regression, maximum.params)).is_usable:
                continue
            safe = dataclasses.replace(regression, path="square-root")
            there = jax.device_get(_rounded(safe, maximum.params))
            if not (settled and abs(there.result - maximum.value) <= _AGREEMENT):
                point = maximum.raw if np.isfinite(there.result) else starts[i]
                (maxima[i],), stable = climb([safe], [point], [scales[i]]), True
                there = jax.device_get(_rounded(safe, maxima[i].params))
            if not there.is_usable:
                maxima[i] = dataclasses.replace(maxima[i], status=Status.IMPRECISE)
    return maxima, stable


@jit
def _rounded(regression: Regression, params: Any) -> kalman.Rounded[Any]:
    return regression.rounded(params)
