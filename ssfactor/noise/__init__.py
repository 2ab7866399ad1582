"""Laws for the variances of errors and shocks: to filter, to simulate ahead, and to draw."""

from ssfactor.noise._garch import GARCH, Volatility
from ssfactor.noise._in_system import (
    Placed,
    filtered,
    own_variances,
    scaled,
    simulated,
    standardized,
    variances_ahead,
)
from ssfactor.noise._independent import Gaussian, Outliers, StudentT
from ssfactor.noise._law import in_floats
from ssfactor.noise._mixture import Mixture
from ssfactor.noise._noise import Noise, NoiseDraw, for_each
from ssfactor.noise._product import with_scale
from ssfactor.noise._stochastic import KSC_SCALE, StochasticVolatility
from ssfactor.noise._unknowns import Range

__all__ = [
    "GARCH",
    "KSC_SCALE",
    "Gaussian",
    "Mixture",
    "Noise",
    "NoiseDraw",
    "Outliers",
    "Placed",
    "Range",
    "StochasticVolatility",
    "StudentT",
    "Volatility",
    "filtered",
    "for_each",
    "in_floats",
    "own_variances",
    "scaled",
    "simulated",
    "standardized",
    "variances_ahead",
    "with_scale",
]
