"""Starting values that are spread widely about a first guess."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PyTree

from ssfactor.estimation._constraints import (
    Covariance,
    Each,
    Interval,
    NonNegative,
    Positive,
    is_constraint,
    rough_scale,
)
from ssfactor.estimation._flat import spread
from ssfactor.estimation._stable_var import StableVAR

_LOG_SD = 2.0  # of a variance's logarithm, and of a logit
_SHARE = 0.5  # of another number's size
_PARTIAL_SD = 0.4  # of the entries behind a VAR's partial autocorrelations, for one series


def dispersion(start: PyTree) -> Float[np.ndarray, " size"]:
    """For each raw entry, a standard deviation that reaches other maxima than the start's."""

    def of(node: Any) -> Any:
        if isinstance(node, Each):
            return rough_scale(node, _SHARE)
        if isinstance(node, StableVAR):
            partial = np.full(node.raw.shape, _PARTIAL_SD / node.raw.shape[-1])
            return jax.tree.unflatten(
                jax.tree.structure(node), [partial, *jax.tree.leaves(of(node.marginal))]
            )
        if isinstance(node, Positive | Interval):
            return rough_scale(node, _LOG_SD)
        return rough_scale(node, 1.0 if isinstance(node, NonNegative | Covariance) else _SHARE)

    return spread(jax.tree.map(of, start, is_leaf=is_constraint), start, "dispersion")
