"""Stationary vector autoregressions, parametrised by partial autocorrelations.

As in Ansley and Kohn (1986), a stable VAR is its stationary covariance and one matrix P for each
lag with singular values below one. Here P = 2 (I + AA')^-1 A for a free matrix A. That map folds
over where a singular value reaches one, so a singular shock covariance, where factor models often
have their maximum, is an ordinary point for the optimiser instead of one at infinity.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.errors import InputError
from ssfactor.estimation._constraints import Constraint, Covariance, cholesky_factor, finite_array


class VAR(NamedTuple):
    """x[t] = coefficients[0] @ x[t-1] + ... + coefficients[p-1] @ x[t-p] + u[t], u ~ N(0, cov).

    `stationary_cov` is the covariance of the companion state (x[t], ..., x[t-p+1]).
    """

    coefficients: Float[Array, "lags size size"]
    cov: Float[Array, "size size"]
    stationary_cov: Float[Array, "lags*size lags*size"]

    @property
    def is_singular(self) -> bool:
        """Whether some combination of the series gets next to no shock."""
        size = len(self.cov)
        shares = np.linalg.eigvals(np.linalg.lstsq(self.stationary_cov[:size, :size], self.cov)[0])
        return bool(shares.real.min() < 1e-7)


class StableVAR(Constraint):
    """A stationary VAR(p). No leaves give an explosive one, and every stable one can be reached.

    A singular `cov` is a finite point of the leaves, so a maximum on that boundary can be reached.
    The price is that different leaves can stand for one VAR.

    Args:
        coefficients: one matrix for each lag, the first lag first.
        cov: the innovations' covariance; the identity by default.
    """

    raw: Float[Array | np.ndarray, "lags size size"]
    marginal: Covariance  # of x[t]

    def __init__(self, coefficients: ArrayLike, cov: ArrayLike | None = None) -> None:
        matrices = finite_array(coefficients, "A StableVAR's coefficients")
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
            raise InputError(
                f"A StableVAR's coefficients must have shape (lags, k, k), not {matrices.shape}."
            )
        shape = matrices.shape[1:]
        factor = cholesky_factor(np.eye(shape[0]) if cov is None else cov, "A StableVAR's cov")
        if factor.shape != shape:
            raise InputError(f"A StableVAR's cov must have shape {shape}, not {factor.shape}.")
        # The free matrices do not depend on the units, and unit innovations condition best.
        autocovs = _autocovariances(np.linalg.solve(factor, matrices @ factor))
        self.marginal = Covariance(factor @ autocovs[0] @ factor.T)
        self.raw = _free_matrices(autocovs)

    def transformed(self, matrix: Float[np.ndarray, "size size"]) -> "StableVAR":
        """The VAR of `matrix @ x[t]`, even if its shocks are singular."""
        size = len(matrix)
        root = np.diag(np.exp(self.marginal.raw[:size]))
        root[np.tril_indices(size, -1)] = self.marginal.raw[size:]
        turn, upper = np.linalg.qr((matrix @ root).T)
        signs = np.sign(np.diag(upper))
        turn = turn * signs
        root = upper.T * signs
        entries = np.concatenate([np.log(np.diag(root)), root[np.tril_indices(size, -1)]])
        return eqx.tree_at(
            lambda node: (node.raw, node.marginal.raw), self, (turn.T @ self.raw @ turn, entries)
        )

    @property
    def value(self) -> VAR:
        return _var(jnp.asarray(self.raw), self.marginal)

    @property
    def _free_entries(self) -> Float[Array, " entries"]:
        coefficients, cov, _ = self.value
        return jnp.concatenate([coefficients.ravel(), cov[np.tril_indices(len(cov))]])


# A user's model is traced again for every fit, and this would be most of that work.
@jit
def _var(raw: Float[Array, "lags size size"], marginal: Covariance) -> VAR:
    root = marginal.cholesky
    recursion = _Whittle.start(jnp.eye(len(root), dtype=root.dtype))
    for matrix in raw:
        recursion = recursion.extended(matrix, _inverse)
    inverse = _inverse(root, definite=True)
    shocks = root @ recursion.forward_root
    autocovs = [root @ autocov @ root.T for autocov in recursion.autocovs]
    lags = range(len(raw))
    blocks = [[autocovs[j - i] if j >= i else autocovs[i - j].T for j in lags] for i in lags]
    coefficients = jnp.stack([root @ matrix @ inverse for matrix in recursion.forward])
    return VAR(coefficients, shocks @ shocks.T, jnp.block(blocks))


class _Whittle(NamedTuple):
    """Forward and backward regressions of a process of unit covariance on its nearest lags."""

    forward: list[Any]
    backward: list[Any]
    forward_root: Any  # of the covariance of that regression's errors
    backward_root: Any
    autocovs: list[Any]

    @classmethod
    def start(cls, identity: Any) -> "_Whittle":
        return cls([], [], identity, identity, [identity])

    def explained(self) -> Any:
        """The next autocovariance, if the next partial autocorrelation is zero."""
        return sum(a @ b for a, b in zip(self.forward, self.autocovs[:0:-1], strict=True))

    def extended(self, free: Any, invert: Any) -> "_Whittle":
        identity = self.autocovs[0]
        partial = 2 * invert(identity + free @ free.T, definite=True) @ free
        if self.forward:
            ahead = self.forward_root @ partial
            behind = self.backward_root @ partial.T
            cross = ahead @ self.backward_root.T
            forward = ahead @ invert(self.backward_root)
            backward = behind @ invert(self.forward_root)
        else:
            cross = partial
            forward = partial
            backward = partial.T
        return _Whittle(
            _extend(self.forward, self.backward, forward),
            _extend(self.backward, self.forward, backward),
            self.forward_root @ (identity - partial @ free.T),
            self.backward_root @ (identity - free.T @ partial),
            [*self.autocovs, cross + self.explained()],
        )


def _extend(own: list[Any], other: list[Any], last: Any) -> list[Any]:
    """One direction's coefficients at the next order, given those of its new last lag."""
    return [*(a - last @ b for a, b in zip(own, reversed(other), strict=True)), last]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _invert(matrix: Float[Array, "size size"], definite: bool) -> Float[Array, "size size"]:
    if not definite:
        return kalman.inverse(matrix)
    # Positive pivots need no exchange, and at these sizes a LAPACK call costs more than the sweep.
    index = jnp.arange(len(matrix))

    def sweep(j: Array, table: Array) -> Array:
        pivot = table[j, j]
        here = index == j
        row = jnp.where(here, 1, table[j]) / pivot
        rest = jnp.where(here[None], 0, table) - table[:, j, None] * row[None]
        return jnp.where(here[:, None], row[None], rest)

    return jax.lax.fori_loop(0, len(matrix), sweep, matrix)


@_invert.defjvp
def _invert_jvp(definite: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    inverse = _invert(primals[0], definite)
    return inverse, -inverse @ tangents[0] @ inverse


def _inverse(
    matrix: Float[Array, "size size"], definite: bool = False
) -> Float[Array, "size size"]:
    return _invert(matrix, definite)


def _autocovariances(coefficients: Float[np.ndarray, "lags size size"]) -> list[np.ndarray]:
    """Lags 0 to p, for unit innovations."""
    lags, size, _ = coefficients.shape
    companion = np.vstack([np.hstack(list(coefficients)), np.eye((lags - 1) * size, lags * size)])
    radius = np.abs(np.linalg.eigvals(companion)).max()
    if radius >= 1:
        raise InputError(
            f"A StableVAR must be stable, but it has an eigenvalue of modulus {radius:g}."
        )
    shocks = np.diag((np.arange(lags * size) < size).astype(float))
    joint = scipy.linalg.solve_discrete_lyapunov(companion, shocks)
    joint = (joint + joint.T) / 2
    return [joint[:size, :size], *np.hsplit(companion[:size] @ joint, lags)]


def _free_matrices(autocovs: list[np.ndarray]) -> Float[np.ndarray, "lags size size"]:
    whiten = np.linalg.inv(np.linalg.cholesky(autocovs[0]))
    recursion = _Whittle.start(np.eye(len(whiten)))
    matrices = []
    for autocov in autocovs[1:]:
        cross = whiten @ autocov @ whiten.T - recursion.explained()
        partial = np.linalg.solve(
            recursion.forward_root, np.linalg.solve(recursion.backward_root, cross.T).T
        )
        left, values, right = np.linalg.svd(partial)
        matrices.append(left * (values / (1 + np.sqrt(np.maximum(1 - values**2, 0)))) @ right)
        recursion = recursion.extended(matrices[-1], lambda matrix, **_: np.linalg.inv(matrix))
    return np.stack(matrices)
