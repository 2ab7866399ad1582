"""Constraints, optimisers and standard errors, in JAX. Knows no model."""

# Programs written for 0.1 import the regressions from here.
from ssfactor.regression import (
    Loss,
    Regression,
    biweight,
    biweight_slope,
    quantile_regression,
    regress,
    residual_scale,
)

from ._batch import maximize_batch
from ._cma_es import cma_es
from ._constraints import (
    Constraint,
    Covariance,
    Each,
    Fixed,
    Interval,
    NonNegative,
    Positive,
    constrain,
    is_constraint,
    rough_scale,
    stacked,
    unstacked,
)
from ._curvature import Curvature
from ._flat import FlatObjective, flatten, free_entries, spread
from ._lbfgs import lbfgs
from ._maximize import Maximum, maximize
from ._stable_var import VAR, StableVAR
from ._status import Status
from ._stepwise import Evaluator
from ._uncertainty import Uncertainty, differences, uncertainty

__all__ = [
    "VAR",
    "Constraint",
    "Covariance",
    "Curvature",
    "Each",
    "Evaluator",
    "Fixed",
    "FlatObjective",
    "Interval",
    "Loss",
    "Maximum",
    "NonNegative",
    "Positive",
    "Regression",
    "StableVAR",
    "Status",
    "Uncertainty",
    "biweight",
    "biweight_slope",
    "cma_es",
    "constrain",
    "differences",
    "flatten",
    "free_entries",
    "is_constraint",
    "lbfgs",
    "maximize",
    "maximize_batch",
    "quantile_regression",
    "regress",
    "residual_scale",
    "rough_scale",
    "spread",
    "stacked",
    "uncertainty",
    "unstacked",
]
