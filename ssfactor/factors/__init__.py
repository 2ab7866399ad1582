"""Static factor estimators, and criteria for the number of factors."""

from ssfactor.factors._estimator import FactorEstimator
from ssfactor.factors._result import StaticFit

__all__ = ["FactorEstimator", "StaticFit"]
