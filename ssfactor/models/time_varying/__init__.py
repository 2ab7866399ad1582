"""The factor model with time-varying loadings."""

from ssfactor.models.time_varying._comparing import DynamicsComparison, compare_dynamics
from ssfactor.models.time_varying._constancy_tests import JointConstancyTest
from ssfactor.models.time_varying._fit import TimeVaryingFit
from ssfactor.models.time_varying._model import TimeVaryingFactor
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._structure import TimeVaryingStructure

__all__ = [
    "DynamicsComparison",
    "FactorSample",
    "JointConstancyTest",
    "TimeVaryingFactor",
    "TimeVaryingFit",
    "TimeVaryingStructure",
    "compare_dynamics",
]
