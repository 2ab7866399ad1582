"""Where a climb can end short of a maximum: at the edge of a parameter's range.

A logarithm or a logit reaches its bound only at infinity, and the slope vanishes on the way. Each
function here proposes another point, which a solver keeps if the climb from it is no worse.
"""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor.estimation._bounds import AT_BOUND
from ssfactor.estimation._constraints import (
    Interval,
    NonNegative,
    Positive,
    is_constraint,
)
from ssfactor.estimation._stable_var import StableVAR

_NEAR_ZERO = (
    0.02  # the root of a variance that may be zero at the maximum, in rough standard errors
)
_FAR_LOGIT = 9.0  # a ten-thousandth of the interval from its bound
_FAR_LOG = 14.0  # a millionth of the start
_COLLAPSED = np.log(0.003)  # a Cholesky factor's diagonal entry, over its start
_REOPENED = np.log(0.03)


def on_bounds(raw: PyTree, start: PyTree, scale: PyTree, with_logs: bool) -> PyTree:
    """With the values that are next to a bound on it. `Positive` ones only `with_logs`."""

    def one(node: Any, first: Any, own: Any) -> Any:
        if isinstance(node, NonNegative):
            return _with_raw(node, np.where(abs(node.raw) < _NEAR_ZERO * own.raw, 0.0, node.raw))
        if isinstance(node, Interval):
            is_far = np.abs(node.raw) > _FAR_LOGIT
            return _with_raw(node, np.where(is_far, np.sign(node.raw) * AT_BOUND, node.raw))
        if isinstance(node, Positive) and with_logs:
            return _with_raw(node, np.where(node.raw < first.raw - _FAR_LOG, -AT_BOUND, node.raw))
        return node

    return jax.tree.map(one, raw, start, jax.tree.broadcast(scale, raw), is_leaf=is_constraint)


def off_bounds(raw: PyTree, start: PyTree, scale: PyTree) -> PyTree:
    """With zero roots a little above zero, and other values on a bound back at their start."""

    def one(node: Any, first: Any, own: Any) -> Any:
        if isinstance(node, NonNegative):
            return _with_raw(node, np.where(node.raw, node.raw, 0.1 * own.raw))
        if isinstance(node, Interval | Positive):
            return _with_raw(node, np.where(abs(node.raw) == AT_BOUND, first.raw, node.raw))
        return node

    return jax.tree.map(one, raw, start, jax.tree.broadcast(scale, raw), is_leaf=is_constraint)


def reflected(raw: PyTree, start: PyTree) -> PyTree:
    """Past each diagonal entry of a VAR's Cholesky factor that has collapsed.

    The VAR is x = L z, for a VAR z of unit covariance. It is smooth in L as a diagonal entry passes
    zero, so the likelihood may go on rising where the entry's logarithm cannot follow. A negative
    entry is the same model as a positive one with the signs of its column and of its z changed.
    """

    def one(node: Any, first: Any) -> Any:
        if not isinstance(node, StableVAR):
            return node
        size = node.raw.shape[-1]
        logs, below = np.split(node.marginal.raw, [size])
        usual = first.marginal.raw[:size]
        has_collapsed = logs < usual + _COLLAPSED
        signs = np.where(has_collapsed, -1.0, 1.0)
        logs = np.where(has_collapsed, usual + _REOPENED, logs)
        marginal = np.concatenate([logs, below * signs[np.tril_indices(size, -1)[1]]])
        leaves = node.raw * np.outer(signs, signs), marginal
        return eqx.tree_at(lambda own: (own.raw, own.marginal.raw), node, leaves)

    return jax.tree.map(one, raw, start, is_leaf=is_constraint)


def _with_raw(node: Any, raw: Any) -> Any:
    return jax.tree.map(lambda _: raw, node)
