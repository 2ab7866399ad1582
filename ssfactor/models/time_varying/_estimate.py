"""Maximum likelihood for many series on the same factors, as one compiled batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.estimation import Maximum, NonNegative, Status, maximize_batch, rough_scale
from ssfactor.models.frame._dynamics import LoadingDynamics, LoadingLayout
from ssfactor.models.frame._solver import BELIEVABLE, TOLERANCE, is_confirmed
from ssfactor.models.time_varying._structure import Regression

Values = Float[np.ndarray, "periods series"]

_LEAST_VARIANCE = 1e-4  # of a standardised series, to start from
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


def scale_of(start: dict[str, Any], count: Any) -> dict[str, Any]:
    """The scales for a series of `count` values, or for stacked starts with a count each."""
    return {
        "obs_var": rough_scale(start["obs_var"], (2 * count) ** -0.5),
        "dynamics": rough_scale(start["dynamics"], 0.5),
    }


def maximize_each(
    regressions: Sequence[Regression], starts: Sequence[Any], scales: Sequence[Any], limit: int
) -> tuple[list[Maximum], bool]:
    """Each maximum, and whether some needed the square-root path.

    A value that rounding may have spoilt is checked on that path, and climbed again if it fails.
    """

    def climb(objectives: Any, points: Any, steps: Any) -> list[Maximum]:
        options: Any = {"search": False, "tolerance": TOLERANCE, "max_iterations": limit}
        return maximize_batch(objectives, points, scales=steps, memory=_MEMORY, **options)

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
