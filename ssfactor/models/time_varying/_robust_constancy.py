"""A test of constant loadings that keeps its size when the errors' variance changes.

With g[t] the factors times the least squares residual, and S[t] the sum of g up to t, the statistic
is that of Nyblom (1989) in Hansen's (1992) form:

    L = mean over t of  S[t]' (Σ g g')⁻¹ S[t].

Its tables need a stable variance. Its law is found instead by giving the residuals random signs,
with the factors as they are (Hansen, 2000), which keeps each period's variance and tails.
"""

import numpy as np
from jaxtyping import Float, Int

from ssfactor.models.time_varying._estimate import Values

Factors = Float[np.ndarray, "periods factors"]

_BATCH = 128  # draws, whose sums then fit in a cache
_MOST_PERSISTENCE = 0.99


def robust_constancy(
    values: Values, factors: Factors, draws: int, seed: int
) -> dict[str, Float[np.ndarray, " series"]]:
    """The columns of the test's table. All series get the same signs in a period."""
    signs = np.random.default_rng(seed).choice(np.array([-1, 1], np.int8), (draws, len(values)))
    found = np.array([_tested(own, factors, signs) for own in values.T])
    return {"statistic": found[:, 0], "p_value": found[:, 1]}


def _tested(
    values: Float[np.ndarray, " periods"], factors: Factors, signs: Int[np.ndarray, "draws periods"]
) -> tuple[float, float]:
    rows = np.flatnonzero(~np.isnan(values))
    values, factors = _whitened(values[rows], factors[rows], np.diff(rows, prepend=-2) == 1)
    residuals = _residuals(values, factors)
    scores = factors * residuals[:, None]
    # Without any combination of the factors that these rows never see.
    sizes, axes = np.linalg.eigh(scores.T @ scores)
    is_used = sizes > 1e-12 * sizes[-1]
    factors = np.asfortranarray(factors @ (axes[:, is_used] / np.sqrt(sizes[is_used])))
    projection = np.linalg.pinv(factors)

    def statistics(errors: Float[np.ndarray, "draws rows"]) -> Float[np.ndarray, " draws"]:
        own = (errors - errors @ projection.T @ factors.T)[:, None] * factors.T
        sums = np.cumsum(own, axis=2)
        ratios = np.linalg.solve(own @ own.swapaxes(1, 2), sums @ sums.swapaxes(1, 2))
        return np.trace(ratios, axis1=1, axis2=2) / len(rows)

    observed = statistics(residuals[None]).item()
    batches = np.array_split(signs[:, rows], -(-len(signs) // _BATCH))
    larger = sum(np.sum(statistics(batch * residuals) >= observed) for batch in batches)
    return observed, (1 + larger) / (1 + len(signs))


def _residuals(values: Float[np.ndarray, " rows"], factors: Factors) -> Float[np.ndarray, " rows"]:
    return values - factors @ np.linalg.lstsq(factors, values)[0]


def _whitened(
    values: Float[np.ndarray, " rows"], factors: Factors, follows: np.ndarray
) -> tuple[Float[np.ndarray, " rows"], Factors]:
    """Without an AR(1) in the errors, which would pass for drift (Prais and Winsten, 1954)."""
    both = np.column_stack([values, factors])
    residuals = _residuals(values, factors)
    slope = residuals[follows] @ np.roll(residuals, 1)[follows] / (residuals @ residuals)
    slope = np.clip(slope, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
    differenced = both - slope * np.roll(both, 1, axis=0)
    both = np.where(follows[:, None], differenced, np.sqrt(1 - slope**2) * both)
    return both[:, 0], both[:, 1:]
