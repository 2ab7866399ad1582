"""The few fast series whose own errors enter a slow one, as consumption enters GDP.

With e the fast series' errors and summed as the slow series y is, the candidates are compared in

    y[t] = loadings @ summed f[t] + bridges @ summed e[t] + noise.

They enter one at a time, while the extended BIC of Chen and Chen (2008) improves. Among a hundred
candidates some will share a crisis with y by chance. So the criterion must also improve without the
periods in which either has an outlier, and without the few that favour the candidate most.
"""

import numpy as np
from jaxtyping import Float

from ssfactor.models.frame._robust import quartile_scaling

Values = Float[np.ndarray, " periods"]
Terms = Float[np.ndarray, "periods terms"]
Candidates = Float[np.ndarray, "periods series"]

_MOST = 3  # for one slow series
_FEWEST_PERIODS = 20
_CLIPPED = 4  # sds, beyond which a residual counts for less
_OUTLYING = 3  # robust sds
_FEW = 3  # periods


def chosen_bridges(
    values: Values, given: Terms, candidates: Candidates
) -> Float[np.ndarray, " series"]:
    """The candidates' coefficients beside the `given` terms; zero for those that stay out."""
    count, width = candidates.shape
    known = given.shape[1]
    found = np.zeros(width)
    if count < _FEWEST_PERIODS + known:
        return found
    penalty = np.log(count) + 2 * np.log(width)
    chosen: list[int] = []
    terms = given
    while len(chosen) < _MOST:
        gains = _gains(values, terms, candidates)
        sound = (
            column
            for column in np.argsort(-gains, kind="stable")[: np.sum(gains > penalty)]
            if _gain_in_ordinary_periods(values, terms, candidates[:, [column]]) > penalty
        )
        if (best := next(sound, None)) is None:
            break
        chosen.append(best)
        terms = np.hstack([given, candidates[:, chosen]])
    found[chosen] = np.linalg.lstsq(terms, values)[0][known:]
    return found


def _gains(values: Values, terms: Terms, candidates: Candidates) -> Float[np.ndarray, " series"]:
    """Twice the log-likelihood that each candidate would add."""
    left = _residuals(values, terms)
    rest = _residuals(candidates, terms)
    limit = _CLIPPED * np.sqrt(np.mean(left**2))
    left = np.clip(left, -limit, limit)
    squares = np.sum(rest**2, axis=0)
    distinct = (squares > 1e-6 * np.sum(candidates**2, axis=0)) & left.any()
    explained = distinct * (left @ rest) ** 2 / np.where(distinct, squares * (left @ left), 1)
    return -len(values) * np.log(np.maximum(1 - explained, np.finfo(float).eps))


def _gain_in_ordinary_periods(values: Values, terms: Terms, candidate: Candidates) -> float:
    both = _residuals(np.column_stack([values, candidate]), terms)
    usual = quartile_scaling(both)
    kept = (np.abs(both - usual.mean) <= _OUTLYING * usual.sd).all(axis=1)
    products = both.prod(axis=1)
    kept[np.argsort(products * np.sign(products.sum()))[-_FEW:]] = False
    return _gains(values[kept], terms[kept], candidate[kept]).item()


def _residuals(
    values: Float[np.ndarray, "periods *columns"], terms: Terms
) -> Float[np.ndarray, "periods *columns"]:
    basis = np.linalg.qr(terms)[0]
    return values - basis @ (basis.T @ values)
