"""The models: settings, a map from parameters to a `StateSpace`, and a fitted result."""

from ssfactor.models._custom import CustomFit, StateSpaceModel
from ssfactor.models._dynamic_factor import DynamicFactor, DynamicFactorFit
from ssfactor.models._dynamics import (
    Break,
    Constant,
    LoadingDynamics,
    LoadingLayout,
    LoadingProcess,
    MeanReverting,
    RandomWalk,
)
from ssfactor.models._fit import StateSpaceFit
from ssfactor.models._likelihood import Likelihood
from ssfactor.models._news import News
from ssfactor.models._reduced_rank import ReducedRank
from ssfactor.models._reduced_rank_fit import ReducedRankFit
from ssfactor.models._supervised import SupervisedFactor, SupervisedFit
from ssfactor.summary import Summary

__all__ = [
    "Break",
    "Constant",
    "CustomFit",
    "DynamicFactor",
    "DynamicFactorFit",
    "Likelihood",
    "LoadingDynamics",
    "LoadingLayout",
    "LoadingProcess",
    "MeanReverting",
    "News",
    "RandomWalk",
    "ReducedRank",
    "ReducedRankFit",
    "StateSpaceFit",
    "StateSpaceModel",
    "Summary",
    "SupervisedFactor",
    "SupervisedFit",
]
