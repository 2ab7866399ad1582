"""Weighted lasso and ridge regressions of all series, or all periods, at once."""

import numpy as np
from jaxtyping import Float

Cells = Float[np.ndarray, "problems rows"]
Design = Float[np.ndarray, "rows factors"]
Coefficients = Float[np.ndarray, "problems factors"]
Grams = Float[np.ndarray, "#problems factors factors"]

_DAMPING = 1e-12
_TINY = np.finfo(float).tiny


def normal_equations(y: Cells, design: Design, weights: Cells | None) -> tuple[Grams, Coefficients]:
    """design' W design and design' W y of each row of `y`. Unweighted rows share the first."""
    if weights is None:
        return (design.T @ design)[None], y @ design
    rows, count = design.shape
    products = (design[:, :, None] * design[:, None, :]).reshape(rows, -1)
    return (weights @ products).reshape(-1, count, count), (weights * y) @ design


def ridge(grams: Grams, moments: Coefficients, penalty: float, start: Coefficients) -> Coefficients:
    """Minimise b' gram b - 2 b' moment + penalty |b|².

    A direction on which no cell has weight stays at `start`. Damping the step, rather than the
    answer, does that without moving the point at which the iteration comes to rest.
    """
    damping = _DAMPING * np.einsum("pkk->p", grams)[:, None]
    damping[damping == 0] = 1 - penalty
    systems = grams + (penalty + damping)[:, :, None] * np.eye(start.shape[1])
    right = moments + damping * start
    if len(grams) == 1:
        return np.linalg.solve(systems[0], right.T).T
    return np.linalg.solve(systems, right[:, :, None])[:, :, 0]


def lasso(
    grams: Grams, moments: Coefficients, penalty: float, start: Coefficients, passes: int
) -> Coefficients:
    """Lower b' gram b / 2 - b' moment + penalty |b|₁ by passes of coordinate descent."""
    coefficients = start.copy()
    curvatures = np.maximum(np.einsum("pkk->kp", grams), _TINY)
    for _ in range(passes):
        for k, curvature in enumerate(curvatures):
            coefficients[:, k] = 0
            pull = moments[:, k] - np.einsum("pk,pk->p", grams[:, k], coefficients)
            excess = pull - np.minimum(np.maximum(pull, -penalty), penalty)
            coefficients[:, k] = excess / curvature
    return coefficients
