"""Constraints and optimisers. Pure JAX; knows no model."""

from ._cma_es import cma_es
from ._constraints import (
    Constraint,
    Covariance,
    Fixed,
    Interval,
    NonNegative,
    Positive,
    constrain,
    is_constraint,
    rough_scale,
)
from ._curvature import Curvature
from ._lbfgs import lbfgs
from ._maximize import Maximum, maximize
from ._stable_var import VAR, StableVAR
from ._status import Status

__all__ = [
    "VAR",
    "Constraint",
    "Covariance",
    "Curvature",
    "Fixed",
    "Interval",
    "Maximum",
    "NonNegative",
    "Positive",
    "StableVAR",
    "Status",
    "cma_es",
    "constrain",
    "is_constraint",
    "lbfgs",
    "maximize",
    "rough_scale",
]
