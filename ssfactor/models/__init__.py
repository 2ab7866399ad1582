"""The models: settings, a map from parameters to a `StateSpace`, and a fitted result."""

from ssfactor.models.adaptive import AdaptiveFactor, AdaptiveFit
from ssfactor.models.custom import CustomFit, StateSpaceModel
from ssfactor.models.dynamic_factor import DynamicFactor, DynamicFactorFit
from ssfactor.models.dynamics import (
    Break,
    Constant,
    Driver,
    Feedback,
    LoadingDynamics,
    LoadingLayout,
    LoadingProcess,
    LoadingRegimes,
    MeanReverting,
    RandomWalk,
    Reaction,
    ScoreDriven,
    Shared,
    SmoothTransition,
    Switching,
    UnknownBreak,
    UnknownDate,
)
from ssfactor.models.factor_var import FactorVAR, FactorVARFit
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._model import Model
from ssfactor.models.frame._periods import Periods
from ssfactor.models.frame._sample import Sample
from ssfactor.models.frame._solver import Problem
from ssfactor.models.frame._structure import Structure
from ssfactor.models.reduced_rank import ReducedRank, ReducedRankFit, rank_test
from ssfactor.models.results._comparison import Comparison, compare_fits
from ssfactor.models.results._factor_fit import FactorFit
from ssfactor.models.results._fit import StateSpaceFit
from ssfactor.models.results._forecasts import DEFAULT_HORIZON
from ssfactor.models.results._hypotheses import HypothesisTest
from ssfactor.models.results._news import News
from ssfactor.models.results._nowcast_path import NowcastPath
from ssfactor.models.results._panel_fit import PanelFit
from ssfactor.models.results.outlook._assumptions import AddFactor, Given
from ssfactor.models.results.outlook._outlook import Outlook
from ssfactor.models.results.outlook._plausibility import Plausibility
from ssfactor.models.results.outlook._revision import Revision
from ssfactor.models.supervised import SupervisedFactor, SupervisedFit
from ssfactor.models.time_varying import (
    DynamicsComparison,
    JointConstancyTest,
    TimeVaryingFactor,
    TimeVaryingFit,
    compare_dynamics,
)
from ssfactor.summary import Summary

__all__ = [
    "DEFAULT_HORIZON",
    "AdaptiveFactor",
    "AdaptiveFit",
    "AddFactor",
    "Break",
    "Comparison",
    "Constant",
    "CustomFit",
    "Driver",
    "DynamicFactor",
    "DynamicFactorFit",
    "DynamicsComparison",
    "FactorFit",
    "FactorVAR",
    "FactorVARFit",
    "Feedback",
    "Given",
    "HypothesisTest",
    "JointConstancyTest",
    "Likelihood",
    "LoadingDynamics",
    "LoadingLayout",
    "LoadingProcess",
    "LoadingRegimes",
    "MeanReverting",
    "Model",
    "News",
    "NowcastPath",
    "Outlook",
    "PanelFit",
    "Periods",
    "Plausibility",
    "Problem",
    "RandomWalk",
    "Reaction",
    "ReducedRank",
    "ReducedRankFit",
    "Revision",
    "Sample",
    "ScoreDriven",
    "Shared",
    "SmoothTransition",
    "StateSpaceFit",
    "StateSpaceModel",
    "Structure",
    "Summary",
    "SupervisedFactor",
    "SupervisedFit",
    "Switching",
    "TimeVaryingFactor",
    "TimeVaryingFit",
    "UnknownBreak",
    "UnknownDate",
    "compare_dynamics",
    "compare_fits",
    "rank_test",
]
