"""The few fast series whose own errors enter a slow one, as consumption enters GDP.

With e the fast series' errors and summed as the slow series y is, the candidates are compared in

    y[t] = loadings @ summed f[t] + bridges @ summed e[t] + noise.

They enter one at a time, while the extended BIC of Chen and Chen (2008) improves.
"""

import numpy as np
from jaxtyping import Float

_MOST = 3  # for one slow series
_FEWEST_PERIODS = 20
_CLIPPED = 4  # sds, beyond which a residual counts for less


def chosen_bridges(
    values: Float[np.ndarray, " periods"],
    given: Float[np.ndarray, "periods terms"],
    candidates: Float[np.ndarray, "periods series"],
) -> Float[np.ndarray, " series"]:
    """The candidates' coefficients beside the `given` terms; zero for those that stay out."""
    (count, width), known = candidates.shape, given.shape[1]
    found, chosen = np.zeros(width), np.arange(0)
    if count < _FEWEST_PERIODS + known:
        return found
    penalty = np.log(count) + 2 * np.log(width)
    for _ in range(_MOST):
        basis = np.linalg.qr(np.hstack([given, candidates[:, chosen]]))[0]
        left, rest = (x - basis @ (basis.T @ x) for x in (values, candidates))
        limit = _CLIPPED * np.sqrt(np.mean(left**2))
        left, squares = np.clip(left, -limit, limit), np.sum(rest**2, axis=0)
        distinct = squares > 1e-6 * np.sum(candidates**2, axis=0)
        gains = distinct * (left @ rest) ** 2 / np.where(distinct, squares, 1)
        if gains.max() <= -np.expm1(-penalty / count) * (left @ left):
            break
        chosen = np.append(chosen, gains.argmax())
    found[chosen] = np.linalg.lstsq(np.hstack([given, candidates[:, chosen]]), values)[0][known:]
    return found
