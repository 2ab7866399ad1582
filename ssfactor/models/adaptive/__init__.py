"""The adaptive supervised factor model."""

from ssfactor.models.adaptive._factors import Projection
from ssfactor.models.adaptive._fit import AdaptiveFit
from ssfactor.models.adaptive._model import AdaptiveFactor
from ssfactor.models.adaptive._recursion import Equations, Memory
from ssfactor.models.adaptive._structure import AdaptiveStructure, Variances, Weighting
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.frame._volatility import Volatility

__all__ = [
    "AdaptiveFactor",
    "AdaptiveFit",
    "AdaptiveStructure",
    "Equations",
    "Memory",
    "Projection",
    "Tuning",
    "Variances",
    "Volatility",
    "Weighting",
]
