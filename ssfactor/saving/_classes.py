"""The library's classes that a saved file may hold.

These names and the classes' fields are part of the file format. Add to them freely, and give a new
field a default. Renaming or removing one needs a new format version and a migration.
"""

import importlib

_HOMES = {
    "data": ["Scaling"],
    "kalman": ["Observations"],
    "estimation": [
        "Covariance",
        "Curvature",
        "Fixed",
        "Interval",
        "Maximum",
        "NonNegative",
        "Positive",
        "StableVAR",
        "VAR",
    ],
    "factors": ["LADFactors", "PrincipalComponents", "SparseRobustFactors", "StaticFit"],
    "factors._least_squares": ["ThinRows"],
    "factors._result": ["Solution"],
    "models": [
        "Break",
        "Constant",
        "CustomFit",
        "DynamicFactor",
        "DynamicFactorFit",
        "Likelihood",
        "LoadingLayout",
        "MeanReverting",
        "RandomWalk",
        "ReducedRank",
        "ReducedRankFit",
        "StateSpaceModel",
        "SupervisedFactor",
        "SupervisedFit",
    ],
    "models._custom": ["CustomStructure"],
    "models._direct_sample": ["DirectSample"],
    "models._dynamic_factor_system": ["DynamicFactorStructure", "Gaps"],
    "models._reduced_rank_system": ["ReducedRankStructure"],
    "models._sample": ["Sample"],
    "models._supervised": ["SupervisedStructure"],
    "quantile": ["PanelQuantile", "PanelQuantileFit"],
    "quantile._sample": ["UnitSample"],
    "forecasting": ["BacktestResult"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def library_class(name: str) -> type | None:
    home = _HOME_OF.get(name)
    return None if home is None else getattr(importlib.import_module(f"ssfactor.{home}"), name)


def status(value: str) -> object:
    return importlib.import_module("ssfactor.estimation").Status(value)
