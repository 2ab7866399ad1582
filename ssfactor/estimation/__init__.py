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

from . import priors
from ._batch import maximize_batch
from ._bounds import AT_BOUND, Ranges, ranges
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
    constrained,
    finite_array,
    is_constraint,
    log_jacobian,
    rough_scale,
    stacked,
    unstacked,
)
from ._curvature import Curvature
from ._edges import off_bounds, on_bounds, reflected
from ._flat import NO_DIGITS, FlatObjective, Layout, flatten, free_entries, spread
from ._information import Information
from ._lagrangian import Infeasible, Surface, maximize_on
from ._lbfgs import lbfgs
from ._maximize import Maximum, maximize
from ._pure import PureMaximum, maximize_pure
from ._stable_var import VAR, StableVAR
from ._starts import dispersion
from ._status import Status
from ._stepwise import Evaluator
from ._uncertainty import (
    Directions,
    OneByOne,
    Slopes,
    Spread,
    Uncertainty,
    differences,
    propagated,
    uncertainty,
)

__all__ = [
    "AT_BOUND",
    "NO_DIGITS",
    "VAR",
    "Constraint",
    "Covariance",
    "Curvature",
    "Directions",
    "Each",
    "Evaluator",
    "Fixed",
    "FlatObjective",
    "Infeasible",
    "Information",
    "Interval",
    "Layout",
    "Loss",
    "Maximum",
    "NonNegative",
    "OneByOne",
    "Positive",
    "PureMaximum",
    "Ranges",
    "Regression",
    "Slopes",
    "Spread",
    "StableVAR",
    "Status",
    "Surface",
    "Uncertainty",
    "biweight",
    "biweight_slope",
    "cma_es",
    "constrain",
    "constrained",
    "differences",
    "dispersion",
    "finite_array",
    "flatten",
    "free_entries",
    "is_constraint",
    "lbfgs",
    "log_jacobian",
    "maximize",
    "maximize_batch",
    "maximize_on",
    "maximize_pure",
    "off_bounds",
    "on_bounds",
    "priors",
    "propagated",
    "quantile_regression",
    "ranges",
    "reflected",
    "regress",
    "residual_scale",
    "rough_scale",
    "spread",
    "stacked",
    "uncertainty",
    "unstacked",
]
