"""Stable vector autoregressions, through partial autocorrelations (Ansley and Kohn, 1986).

Write S[s] for the Cholesky factor of the error covariance when x[t] is predicted from s lags, and
R[s] for a root of the same when it is predicted from s leads. A free matrix A[s] sets

    S[s-1] = S[s] chol(I + A[s] A[s]'),

and the covariance of the two errors of order s-1 to S[s] A[s] R[s-1]'. The recursion of Whittle
(1963) turns these into coefficients and autocovariances, so no Lyapunov equation is solved.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ssfactor.errors import InputError

from ._constraints import Constraint, Covariance, cholesky_factor, finite_array


class VAR(NamedTuple):
    """x[t] = coefficients[0] @ x[t-1] + ... + coefficients[p-1] @ x[t-p] + u[t], u ~ N(0, cov).

    `stationary_cov` is the covariance of the companion state (x[t], ..., x[t-p+1]).
    """

    coefficients: Float[Array, "lags size size"]
    cov: Float[Array, "size size"]
    stationary_cov: Float[Array, "lags*size lags*size"]


class StableVAR(Constraint):
    """A stationary VAR(p). Any leaves give a stable one, and every stable one can be reached.

    Args:
        coefficients: one matrix for each lag, the first lag first.
        cov: the innovations' covariance; the identity by default.
        unit_cov: hold that covariance at the identity, with no leaves for it.
    """

    raw: Float[Array | np.ndarray, "lags size size"]
    cov: Covariance | None

    def __init__(
        self, coefficients: ArrayLike, cov: ArrayLike | None = None, *, unit_cov: bool = False
    ) -> None:
        matrices = finite_array(coefficients, "A StableVAR's coefficients")
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
            raise InputError(
                f"A StableVAR's coefficients must have shape (lags, k, k), not {matrices.shape}."
            )
        identity = np.eye(matrices.shape[1])
        cov = identity if cov is None else cov
        factor = cholesky_factor(cov, "A StableVAR's cov")
        if factor.shape != identity.shape:
            raise InputError(
                f"A StableVAR's cov must have shape {identity.shape}, not {factor.shape}."
            )
        if unit_cov and not np.allclose(factor, identity):
            raise InputError("With unit_cov=True, a StableVAR's cov must be the identity.")
        # The free matrices do not depend on the units, and unit innovations condition best.
        self.raw = _free_matrices(np.linalg.solve(factor, matrices @ factor))
        self.cov = None if unit_cov else Covariance(cov)

    @property
    def value(self) -> VAR:
        free = jnp.asarray(self.raw)
        lags, size, _ = free.shape
        identity = jnp.eye(size, dtype=free.dtype)
        roots = [identity if self.cov is None else self.cov.cholesky]
        for matrix in reversed(list(free)):
            roots.insert(0, roots[0] @ _cholesky(identity + matrix @ matrix.T))

        lead_root, lead_inverse = roots[0], _solve_lower(roots[0], identity)
        autocovs = [roots[0] @ roots[0].T]
        forward: list[Array] = []
        backward: list[Array] = []
        for lag, matrix in enumerate(free, start=1):
            scaled = roots[lag] @ matrix
            last_forward = scaled @ lead_inverse
            if lag == lags:
                forward = _extend(forward, backward, last_forward)
                break
            cross = scaled @ lead_root.T
            autocovs.append(cross + _predict(forward, autocovs))
            inverse = _solve_lower(roots[lag - 1], identity)
            last_backward = (inverse @ cross).T @ inverse
            forward, backward = (
                _extend(forward, backward, last_forward),
                _extend(backward, forward, last_backward),
            )
            shrink = _cholesky(identity + matrix.T @ matrix)
            lead_root, lead_inverse = _solve_lower(shrink, lead_root.T).T, shrink.T @ lead_inverse

        blocks = [
            [autocovs[j - i] if j >= i else autocovs[i - j].T for j in range(lags)]
            for i in range(lags)
        ]
        return VAR(jnp.stack(forward), roots[-1] @ roots[-1].T, jnp.block(blocks))


def _cholesky(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    # A scalar needs no LAPACK call, which would cost more than the rest of the map.
    if len(matrix) == 1:
        return jnp.sqrt(matrix)
    return jnp.linalg.cholesky(matrix, symmetrize_input=False)


def _solve_lower(
    factor: Float[Array, "size size"], right: Float[Array, "size size"]
) -> Float[Array, "size size"]:
    return right / factor if len(factor) == 1 else solve_triangular(factor, right, lower=True)


def _extend(own: list, other: list, last: Float[Array | np.ndarray, "size size"]) -> list:
    """One direction's coefficients at the next order, given those of its new last lag."""
    return [*(a - last @ b for a, b in zip(own, reversed(other), strict=True)), last]


def _predict(coefficients: list, autocovs: list) -> Float[Array | np.ndarray, "size size"] | int:
    """The part of the next autocovariance that the coefficients explain."""
    return sum(a @ b for a, b in zip(coefficients, reversed(autocovs), strict=False))


def _free_matrices(
    coefficients: Float[np.ndarray, "lags size size"],
) -> Float[np.ndarray, "lags size size"]:
    """Invert `StableVAR.value` for a VAR with unit innovations."""
    lags, size, _ = coefficients.shape
    companion = np.eye(lags * size, k=-size)
    companion[:size] = np.hstack(list(coefficients))
    radius = np.abs(np.linalg.eigvals(companion)).max()
    unstable = InputError(
        "A StableVAR's coefficients must be stable, with all companion eigenvalues clearly "
        f"inside the unit circle, but the largest has modulus {radius:.10g}."
    )
    if radius >= 1:
        raise unstable
    try:
        noise = np.diag(np.arange(lags * size) < size).astype(float)
        stationary = scipy.linalg.solve_discrete_lyapunov(companion, noise)
        return _whittle([stationary[:size, :size], *np.hsplit(companion[:size] @ stationary, lags)])
    except np.linalg.LinAlgError as error:
        raise unstable from error


def _whittle(autocovs: list[Float[np.ndarray, "size size"]]) -> Float[np.ndarray, "lags size size"]:
    """The free matrices of the VAR whose autocovariances at lags 0 to p are given."""
    error_cov = autocovs[0]
    identity = np.eye(len(error_cov))
    lead_inverse = np.linalg.inv(np.linalg.cholesky(error_cov))
    forward: list[np.ndarray] = []
    backward: list[np.ndarray] = []
    free = []
    for lag in range(1, len(autocovs)):
        cross = autocovs[lag] - _predict(forward, autocovs[:lag])
        scaled = cross @ lead_inverse.T
        forward, backward = (
            _extend(forward, backward, scaled @ lead_inverse),
            _extend(backward, forward, np.linalg.solve(error_cov, cross).T),
        )
        error_cov = error_cov - scaled @ scaled.T
        matrix = np.linalg.solve(np.linalg.cholesky(error_cov), scaled)
        lead_inverse = np.linalg.cholesky(identity + matrix.T @ matrix).T @ lead_inverse
        free.append(matrix)
    return np.stack(free)
