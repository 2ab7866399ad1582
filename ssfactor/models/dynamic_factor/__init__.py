"""The general dynamic factor model."""

from ssfactor.models.dynamic_factor._adaptive_fit import AdaptiveDynamicFit
from ssfactor.models.dynamic_factor._fit import DynamicFactorFit
from ssfactor.models.dynamic_factor._model import DynamicFactor
from ssfactor.models.dynamic_factor._scales import Adaptation, Scales
from ssfactor.models.dynamic_factor._structure import DynamicFactorStructure
from ssfactor.models.dynamic_factor._weighting import FactorWeighting

__all__ = [
    "Adaptation",
    "AdaptiveDynamicFit",
    "DynamicFactor",
    "DynamicFactorFit",
    "DynamicFactorStructure",
    "FactorWeighting",
    "Scales",
]
