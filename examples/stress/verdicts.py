"""Run a path on a draw, and say whether it agrees with the right answer to six digits."""

import functools
from typing import Any

import jax
import numpy as np

import ssfactor as ssf
from examples.stress.draws import Arrays, Draw
from examples.stress.exact import Answer, directions

TOLERANCE = 1e-6


def ours(draw: Draw, method: Any, fallback: bool = True) -> tuple[Answer, bool]:
    """What the path returns, and whether it refused any of it."""
    system, parts = draw.system(), {}
    try:
        parts["loglik"] = float(ssf.loglik(system, draw.y, method, fallback=fallback))
        run = ssf.kalman_smoother(system, draw.y, method, fallback=fallback)
        parts["smoothed"] = np.asarray(run.mean), np.asarray(run.cov)
        value, gradient = _compiled(_shape_of(draw), method, fallback)(draw.arrays, draw.y)
        if not fallback or np.isfinite(value):
            moves = directions(draw)
            parts["slopes"] = {name: float(np.sum(gradient[name] * moves[name])) for name in moves}
        steps = ssf.kalman_filter(system, draw.y, method, fallback=fallback)
        parts["filtered"] = np.asarray(steps.filtered_mean), np.asarray(steps.filtered_cov)
    except ssf.InputError as error:
        if "badly conditioned" not in str(error):
            raise
    return Answer(**parts), len(parts) < len(Answer._fields)


def _shape_of(draw: Draw) -> tuple[Any, ...]:
    return draw.diffuse, draw.exact, draw.blocks, len(draw.mask)


@functools.cache
def _compiled(shape: tuple[Any, ...], method: Any, fallback: bool) -> Any:
    def loglik(arrays: Arrays, y: Any) -> Any:
        system = Draw(arrays, y, *shape[:3]).system()
        return ssf.loglik(system, y, method, fallback=fallback)

    return jax.jit(jax.value_and_grad(loglik))


def errors(found: Answer, right: Answer) -> dict[str, float]:
    """The relative error of each part that was returned.

    A likelihood or slope is measured against itself, or 1 if that is more; a mean against itself
    or its standard deviation; a covariance against the two standard deviations.
    """
    gaps: dict[str, Any] = {}
    if found.loglik is not None and right.loglik is not None:
        gaps["loglik"] = abs(found.loglik - right.loglik) / max(abs(right.loglik), 1)
    for name, slope in (right.slopes or {}).items():
        if found.slopes is not None:
            gaps[f"slope on {name}"] = abs(found.slopes[name] - slope) / max(abs(slope), 1)
    for name in ("filtered", "smoothed"):
        if getattr(found, name) is None:
            continue
        known = ~np.isnan(getattr(right, name)[1]).any((1, 2))
        (mean, cov), (right_mean, right_cov) = (
            (part[known] for part in getattr(x, name)) for x in (found, right)
        )
        variances = np.diagonal(right_cov, axis1=1, axis2=2)
        # A state that is known exactly is measured against the typical size of the means.
        sd = np.where(
            variances > 1e-60, np.sqrt(np.abs(variances)), 1e-3 * np.abs(right_mean).mean(0)
        )
        gaps[f"{name} mean"] = np.max(
            np.abs(mean - right_mean) / np.maximum(np.abs(right_mean), sd)
        )
        gaps[f"{name} cov"] = np.max(np.abs(cov - right_cov) / (sd[:, :, None] * sd[:, None]))
    return {name: float(np.nan_to_num(gap, nan=np.inf)) for name, gap in gaps.items()}


def verdict(found: Answer, refused: bool, right: Answer) -> str:
    """ "right", "refused" or "wrong". What is returned beside a refusal must be right too."""
    if max(errors(found, right).values(), default=0) > TOLERANCE:
        return "wrong"
    return "refused" if refused else "right"
