"""One vector autoregression for a whole panel."""

from ssfactor.models.factor_var._fit import FactorVARFit
from ssfactor.models.factor_var._model import FactorVAR

__all__ = ["FactorVAR", "FactorVARFit"]
