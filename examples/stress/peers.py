"""The same draws in statsmodels and in cuthbert. Neither is asked for a gradient."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from cuthbertlib.kalman import filtering, smoothing
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from examples.stress.draws import Draw
from examples.stress.exact import Answer


def _noise(draw: Draw) -> np.ndarray:
    return draw.arrays["obs_cov"] if "obs_cov" in draw.arrays else np.diag(draw.arrays["obs_var"])


def statsmodels(draw: Draw) -> tuple[Answer, bool]:
    """With its exact diffuse start, and no steady state. The draws' diffuse states come first."""
    arrays, size, flat = draw.arrays, len(draw.mask), len(draw.diffuse)
    model, start = KalmanSmoother(draw.y.shape[1], size, tolerance=0), Initialization(size)
    if flat:
        start.set((0, flat), "diffuse")
    if "first_cov" in arrays:
        start.set((flat, size), "known", stationary_cov=arrays["first_cov"][flat:, flat:])
    elif flat < size:
        start.set((flat, size), "stationary")
    model.bind(draw.y.copy())
    design = arrays["design"]
    model["design"] = np.moveaxis(design, 0, -1) if design.ndim == 3 else design
    model["obs_cov"], model["selection"] = _noise(draw), np.eye(size)
    model["transition"], model["state_cov"] = arrays["transition"], arrays["state_cov"]
    model.initialize(start)
    try:
        with warnings.catch_warnings(action="ignore"):
            run = model.smooth()
    except (np.linalg.LinAlgError, NotImplementedError):
        return Answer(), True
    filtered, smoothed = (
        (getattr(run, f"{x}_state").T, getattr(run, f"{x}_state_cov").T)
        for x in ("filtered", "smoothed")
    )
    return _unless_nan(Answer(run.llf_obs.sum(), None, filtered, smoothed))


def cuthbert(draw: Draw) -> tuple[Answer, bool]:
    """It has no diffuse start, so those draws count as refused. SciPy gives the stationary one."""
    if draw.diffuse:
        return Answer(), True
    arrays = draw.arrays
    with warnings.catch_warnings(action="ignore"):
        first = arrays.get("first_cov")
        if first is None:
            first = solve_discrete_lyapunov(arrays["transition"], arrays["state_cov"])
    roots = map(_root, (first, arrays["state_cov"], _noise(draw)))
    value, *laws = jax.device_get(_cuthbert(arrays["design"], arrays["transition"], *roots, draw.y))
    moments = ((mean, root @ root.swapaxes(1, 2)) for mean, root in laws)
    return _unless_nan(Answer(float(value), None, *moments))


def _unless_nan(found: Answer) -> tuple[Answer, bool]:
    """A likelihood that is not finite is a visible failure, so it counts as a refusal."""
    return (found, False) if np.isfinite(found.loglik or 0) else (Answer(), True)


def _root(cov: np.ndarray) -> np.ndarray:
    if np.array_equal(cov, np.diag(np.diag(cov))):
        return np.sqrt(cov)
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return vectors * np.sqrt(np.maximum(values, 0))


def cuthbert_filter(
    design: Any, transition: Any, first: Any, shocks: Any, noise: Any, y: Any
) -> tuple[Any, Any]:
    """The likelihood and the filtered means and roots, from roots of the three covariances."""
    zero = jnp.zeros(len(transition))

    def period(predicted: Any, row: Any) -> Any:
        filtered, value = filtering.update(*predicted, design, jnp.zeros_like(row), noise, row)
        return filtering.predict(*filtered, transition, zero, shocks), (value, filtered)

    values, filtered = jax.lax.scan(period, (zero, first), y)[1]
    return values.sum(), filtered


@jax.jit
def _cuthbert(design: Any, transition: Any, first: Any, shocks: Any, noise: Any, y: Any) -> Any:
    value, filtered = cuthbert_filter(design, transition, first, shocks, noise, y)

    def period(later: Any, own: Any) -> Any:
        law = smoothing.update(*own, *later, transition, jnp.zeros(len(transition)), shocks)[0]
        return law, law

    last, others = (
        jax.tree.map(lambda x, rows=rows: x[rows], filtered) for rows in (-1, slice(-1))
    )
    earlier = jax.lax.scan(period, last, others, reverse=True)[1]
    return value, filtered, jax.tree.map(lambda a, b: jnp.vstack([a, b[None]]), earlier, last)
