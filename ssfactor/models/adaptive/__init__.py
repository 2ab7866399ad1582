"""The adaptive supervised factor model."""

from ssfactor.models.adaptive._factors import Projection
from ssfactor.models.adaptive._fit import AdaptiveFit
from ssfactor.models.adaptive._model import AdaptiveFactor
from ssfactor.models.adaptive._structure import AdaptiveStructure, Variances, Weighting
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.adaptive._variances import Equations, RecursionState
from ssfactor.noise import Volatility

__all__ = [
    "AdaptiveFactor",
    "AdaptiveFit",
    "AdaptiveStructure",
    "Equations",
    "Projection",
    "RecursionState",
    "Tuning",
    "Variances",
    "Volatility",
    "Weighting",
]
