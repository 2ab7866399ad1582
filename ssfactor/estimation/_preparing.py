"""A start and scales for L-BFGS, from a number of gradients that is the same at any size."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " size"]
Evaluate = Callable[[Vector], tuple[float, Vector]]  # the log-likelihood and its gradient

SIGN_STEPS = 50
_LONGER = 1.2
_SHORTER = 0.5
_LONGEST = 2.0  # step, in units of the scale

_GROUPS = 10
_ROUNDS = 3
PROBES = _ROUNDS * _GROUPS + 1
_DIFFERENCE = 1e-4  # in units of the scale so far
_MOST_GROWTH = 10.0  # of a scale: the likelihood may be flat where it is measured

_EDGE = 6.0  # a logit that is a quarter of a per cent from its bound
_STEEP = 0.25  # a stationary start gives the logit of a root near one a slope of a half


def by_signs(evaluate: Evaluate, point: Vector, scale: Vector) -> Vector | None:
    """The best point of a short run of Rprop; None if the first has no likelihood.

    Each parameter moves with the sign of its slope. Its step grows while that sign stays, and is
    halved when it changes. Far from the maximum, a line search would accept a step that suits most
    parameters and throws a few to the edge of their range, from where they hardly come back.
    """
    step = _SHORTER * scale
    signs = np.zeros_like(point)
    highest = -np.inf
    best = None
    last = point
    for _ in range(SIGN_STEPS):
        value, gradient = evaluate(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            agreement = signs * np.sign(gradient)
            step = step * np.select([agreement > 0, agreement < 0], [_LONGER, _SHORTER], 1)
            step = np.minimum(step, _LONGEST * scale)
            signs = np.where(agreement < 0, 0, np.sign(gradient))
            last = point
            if value > highest:
                highest = value
                best = point
        elif best is None:
            return None
        else:
            step = _SHORTER * step
        point = last + signs * step
    return best


def measured_scale(
    evaluate: Evaluate, point: Vector, scale: Vector, rng: np.random.Generator
) -> Vector:
    """Rough standard errors at a point, from rougher ones. A scale of zero stays zero.

        scale[i] = |∂²loglik / ∂θ[i]²|^(-1/2)

    One difference of the gradient serves a whole group of parameters, which are moved together with
    random signs, so that their effects on each other mostly cancel. What is left may happen to hide
    a parameter's own curvature, and too large a scale does far more harm than too small a one. So
    each takes the largest of a few such measurements.
    """
    _, slope = evaluate(point)
    curvature = np.zeros(len(point))  # in units of `scale`
    for _ in range(_ROUNDS):
        groups = rng.permutation(len(point)) % _GROUPS
        moves = _DIFFERENCE * scale * rng.choice([-1.0, 1.0], len(point))
        for group in range(_GROUPS):
            members = groups == group
            change = abs(evaluate(point + moves * members)[1] - slope) * scale / _DIFFERENCE
            curvature = np.maximum(curvature, members * np.where(np.isfinite(change), change, 1))
    return scale / np.sqrt(np.maximum(curvature, _MOST_GROWTH**-2))


def pulled_back(
    evaluate: Evaluate, point: Vector, is_logit: Bool[np.ndarray, " size"]
) -> Vector | None:
    """A better point, if some logits have overshot to the edge of their interval.

    Such an entry has no curvature to hold a quasi-Newton step back, and once its value rounds to
    the bound it blocks the line search of all the others.
    """
    is_far = is_logit & (abs(point) > _EDGE)
    if not is_far.any():
        return None
    value, slope = evaluate(point)
    has_overshot = is_far & (slope * np.sign(point) < -_STEEP)
    for size in (_EDGE / 2, _EDGE) if has_overshot.any() else ():
        nearer = np.where(has_overshot, size * np.sign(point), point)
        if evaluate(nearer)[0] > value:
            return nearer
    return None
