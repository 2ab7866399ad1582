"""The general dynamic factor model."""

from ssfactor.models.dynamic_factor._fit import DynamicFactorFit
from ssfactor.models.dynamic_factor._model import DynamicFactor
from ssfactor.models.dynamic_factor._structure import DynamicFactorStructure, Gaps

__all__ = ["DynamicFactor", "DynamicFactorFit", "DynamicFactorStructure", "Gaps"]
