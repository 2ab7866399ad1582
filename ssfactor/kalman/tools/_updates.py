"""What each period's cells add to the state, worked out from the filter's predicted moments.

Given those moments the periods are independent, so all advance together. The design is Z = R B,
where B a holds the first few states and the signals of the series that load on later ones. With
S = B P B', a block of series with rows R and errors v gives

    F = R S R' + H = L L',      standardised errors L⁻¹ v,      S ← S - S R' F⁻¹ R S.

The filtered state is a + P B' G v. Each block's part of G is first M R' F⁻¹, where P B' M is what
earlier blocks have left of P B'. A pass backwards then takes out what later blocks undo.

It runs in NumPy, since the values decide the size of B, and nothing needs compiling.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from ssfactor.compiling import runs_directly
from ssfactor.kalman._choice import task_for
from ssfactor.kalman._guard import measured
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._results import Filtered
from ssfactor.kalman._system import StateSpace

_BLOCK = 16  # series, or half the directions if that is more


class Gains(NamedTuple):
    """filtered = predicted + reach @ (weights @ y - undone @ predicted), apart from intercepts."""

    reach: Float[Array | np.ndarray, "periods states directions"] | None  # None for the identity
    weights: Float[Array | np.ndarray, "periods directions series"]
    undone: Float[Array | np.ndarray, "periods directions states"]


class _Block(NamedTuple):
    """Some series in every period. A missing cell has a row of zeros, and an error of zero."""

    rows: Float[np.ndarray, "periods block directions"]
    whitening: Float[np.ndarray, "periods block block"]  # L⁻¹
    shared: Float[np.ndarray, "periods block directions"]  # L⁻¹ R S
    errors: Float[np.ndarray, "periods block"]  # standardised


class Predicted(NamedTuple):
    """The filter's predictions, as far as the series see them."""

    basis: Float[np.ndarray, "directions states"]  # B
    rows: Float[np.ndarray, "*periods series directions"]  # R
    mean: Float[np.ndarray, "periods directions"]  # B a
    reach: Float[np.ndarray, "periods states directions"]  # P B'
    sizes: Float[np.ndarray, "periods directions"]  # the sds of B a, if nothing cancelled

    @classmethod
    def of(cls, system: StateSpace, run: Filtered) -> Self:
        mean, cov = jax.device_get((run.predicted_mean, run.predicted_cov))
        basis, rows = _factored(np.asarray(system.design, cov.dtype))
        reach = cov if len(basis) == system.n_states else cov @ basis.T
        sds = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
        return cls(basis, rows, mean @ basis.T, reach, sds @ np.abs(basis.T))


class Updates(NamedTuple):
    predicted: Predicted
    seen: Float[np.ndarray, "periods series"]
    blocks: list[_Block]

    def errors(self) -> Float[np.ndarray, "periods series"]:
        """Standardised; NaN where missing."""
        return np.where(self.seen, np.hstack([block.errors for block in self.blocks]), np.nan)

    def gains(self) -> Gains:
        basis = self.predicted.basis
        identity = np.eye(len(basis), dtype=basis.dtype)
        left = identity
        parts = []
        for block in self.blocks:
            pulled = left @ (block.whitening @ block.rows).mT
            left = left - pulled @ block.shared
            parts.append(pulled)
        undone = 0 * identity
        weights = []
        for block, pulled in zip(self.blocks[::-1], parts[::-1], strict=True):
            weights.append((pulled - undone @ block.shared.mT) @ block.whitening)
            undone = undone + weights[-1] @ block.rows
        return Gains(self.predicted.reach, np.concatenate(weights[::-1], axis=-1), undone @ basis)


def applies(system: StateSpace) -> bool:
    """Not under a trace, off a CPU, or with diffuse states or correlated errors."""
    return runs_directly() and not system.initial.has_diffuse and system.obs_cov is None


def directions(system: StateSpace) -> int:
    return len(_factored(np.asarray(system.design))[0])


def updates_of(
    system: StateSpace, data: Observations, predicted: Predicted | None = None
) -> Updates | None:
    """None where the univariate scan must serve, which includes data with a redundant cell."""
    if not applies(system):
        return None
    if predicted is None:
        run = measured(task_for("kalman_filter", system, data), None, system, data).result
        predicted = Predicted.of(system, run)
    basis, rows, mean, reach, sizes = predicted
    values = np.asarray(data.values, reach.dtype) - (rows @ mean[..., None])[..., 0]
    if system.obs_intercept is not None:
        values -= np.asarray(system.obs_intercept)
    seen = np.broadcast_to(_observed(data), values.shape).astype(reach.dtype)
    noise = np.where(seen, np.asarray(system.obs_var, reach.dtype), 1)
    least = np.finfo(reach.dtype).eps ** 0.75 * (np.abs(rows) @ sizes[..., None])[..., 0] ** 2
    blocks = _blocks(basis @ reach, rows, values, seen, noise, least)
    return None if blocks is None else Updates(predicted, seen, blocks)


def _observed(data: Observations) -> Float[np.ndarray, "#periods #series"]:
    if data.present is not None:
        return np.asarray(data.present)[:, None]
    return np.ones((1, 1)) if data.observed is None else np.asarray(data.observed)


def _factored(
    design: Float[np.ndarray, "*periods series states"],
) -> tuple[Float[np.ndarray, "directions states"], Float[np.ndarray, "*periods series directions"]]:
    """B and R, with as few directions as any number of first states gives."""
    states = design.shape[-1]
    identity = np.eye(states, dtype=design.dtype)
    if design.ndim == 3:
        return identity, design
    ends = np.max((design != 0) * np.arange(1, states + 1), axis=1)
    counts = np.arange(1, states + 1)
    sizes = counts + np.sum(ends > counts[:, None], axis=1)
    if sizes.min() == states:
        return identity, design
    first = counts[sizes.argmin()]
    is_wide = ends > first
    own = np.arange(len(design))[:, None] == np.flatnonzero(is_wide)
    rows = np.hstack([design[:, :first] * ~is_wide[:, None], own])
    return np.vstack([identity[:first], design[is_wide]]), rows


def _blocks(
    cov: Float[np.ndarray, "periods directions directions"],
    design: Float[np.ndarray, "*periods series directions"],
    values: Float[np.ndarray, "periods series"],
    seen: Float[np.ndarray, "periods series"],
    noise: Float[np.ndarray, "periods series"],
    least: Float[np.ndarray, "periods series"],
) -> list[_Block] | None:
    """`values` are net of their predictions. A variance up to `least` may be rounding error."""
    size = max(_BLOCK, cov.shape[-1] // 2)
    moved = np.zeros_like(cov[..., :1])
    blocks = []
    for start in range(0, values.shape[1], size):
        own = slice(start, start + size)
        rows = design[..., own, :] * seen[:, own, None]
        covariance = rows @ cov
        variance = covariance @ rows.mT
        np.einsum("tii->ti", variance)[...] += noise[:, own]
        try:
            root = np.linalg.cholesky(variance)
        except np.linalg.LinAlgError:
            return None
        if not np.all(np.einsum("tii->ti", root) ** 2 > least[:, own] * seen[:, own]):
            return None
        whitening = _inverse_lower(root)
        shared = whitening @ covariance
        errors = whitening @ ((values[:, own] * seen[:, own])[..., None] - rows @ moved)
        moved = moved + shared.mT @ errors
        cov = cov - shared.mT @ shared
        blocks.append(_Block(rows, whitening, shared, errors[..., 0]))
    return blocks


def _inverse_lower(
    root: Float[np.ndarray, "periods size size"],
) -> Float[np.ndarray, "periods size size"]:
    """By substitution, which unlike a general inverse does not depend on the series' units."""
    inverse = np.zeros_like(root)
    for i in range(root.shape[-1]):
        inverse[:, i, :i] = -(root[:, i, None, :i] @ inverse[:, :i, :i])[:, 0]
        inverse[:, i, i] = 1
        inverse[:, i] /= root[:, i, i, None]
    return inverse
