"""Static factor estimators, and criteria for the number of factors."""

from ssfactor.factors._decomposition import principal_loadings
from ssfactor.factors._diagnostics import Diagnostics
from ssfactor.factors._estimator import FactorEstimator
from ssfactor.factors._lad import LADFactors
from ssfactor.factors._principal import PrincipalComponents
from ssfactor.factors._result import StaticFit
from ssfactor.factors._sparse import SparseRobustFactors

__all__ = [
    "Diagnostics",
    "FactorEstimator",
    "LADFactors",
    "PrincipalComponents",
    "SparseRobustFactors",
    "StaticFit",
    "principal_loadings",
]
