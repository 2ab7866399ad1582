"""The names that saved files have for the library's classes.

A stored name is part of the format and never changes. The place after it is free to: move or
rename the class, and mend its line. A class's fields are stored under their own names, so give a
new field a default. Nothing that a file names is ever imported unless it stands here.
"""

import pkgutil

_PLACES = {
    "Scaling": "data._scaling:Scaling",
    "Covariance": "estimation._constraints:Covariance",
    "Each": "estimation._constraints:Each",
    "Fixed": "estimation._constraints:Fixed",
    "Interval": "estimation._constraints:Interval",
    "NonNegative": "estimation._constraints:NonNegative",
    "Positive": "estimation._constraints:Positive",
    "Curvature": "estimation._curvature:Curvature",
    "Maximum": "estimation._maximize:Maximum",
    "StableVAR": "estimation._stable_var:StableVAR",
    "VAR": "estimation._stable_var:VAR",
    "LADFactors": "factors._lad:LADFactors",
    "ThinRows": "factors._least_squares:ThinRows",
    "PrincipalComponents": "factors._principal:PrincipalComponents",
    "Solution": "factors._result:Solution",
    "StaticFit": "factors._result:StaticFit",
    "SparseRobustFactors": "factors._sparse:SparseRobustFactors",
    "AutoRegression": "forecasting._autoregression:AutoRegression",
    "DiffusionIndex": "forecasting._diffusion:DiffusionIndex",
    "PrincipalComponentRegression": "forecasting._diffusion:PrincipalComponentRegression",
    "StockWatson": "forecasting._diffusion:StockWatson",
    "MovingAverage": "forecasting._moving_average:MovingAverage",
    "PartialLeastSquares": "forecasting._partial:PartialLeastSquares",
    "BacktestResult": "forecasting._result:BacktestResult",
    "Average": "forecasting._simple:Average",
    "MeanForecast": "forecasting._simple:MeanForecast",
    "MedianForecast": "forecasting._simple:MedianForecast",
    "Gaps": "kalman._gaps:Gaps",
    "LongGaps": "kalman._long_gaps:LongGaps",
    "Observations": "kalman._observations:Observations",
    "ARErrors": "kalman._system:ARErrors",
    "Projection": "models.adaptive._factors:Projection",
    "AdaptiveFit": "models.adaptive._fit:AdaptiveFit",
    "AdaptiveFactor": "models.adaptive._model:AdaptiveFactor",
    "Equations": "models.adaptive._recursion:Equations",
    "Memory": "models.adaptive._recursion:Memory",
    "AdaptiveStructure": "models.adaptive._structure:AdaptiveStructure",
    "Variances": "models.adaptive._structure:Variances",
    "Weighting": "models.adaptive._structure:Weighting",
    "Tuning": "models.adaptive._tuning:Tuning",
    "CustomFit": "models.custom._fit:CustomFit",
    "StateSpaceModel": "models.custom._model:StateSpaceModel",
    "CustomStructure": "models.custom._structure:CustomStructure",
    "AdaptiveDynamicFit": "models.dynamic_factor._adaptive_fit:AdaptiveDynamicFit",
    "DynamicFactorFit": "models.dynamic_factor._fit:DynamicFactorFit",
    "DynamicFactor": "models.dynamic_factor._model:DynamicFactor",
    "DynamicFactorStructure": "models.dynamic_factor._structure:DynamicFactorStructure",
    "Adaptation": "models.dynamic_factor._weighting:Adaptation",
    "FactorWeighting": "models.dynamic_factor._weighting:FactorWeighting",
    "Scales": "models.dynamic_factor._weighting:Scales",
    "Aggregation": "models.frame._aggregation:Aggregation",
    "Break": "models.frame._dynamics:Break",
    "Constant": "models.frame._dynamics:Constant",
    "LoadingLayout": "models.frame._dynamics:LoadingLayout",
    "MeanReverting": "models.frame._dynamics:MeanReverting",
    "RandomWalk": "models.frame._dynamics:RandomWalk",
    "Likelihood": "models.frame._likelihood:Likelihood",
    "Equalities": "models.frame._parameters:Equalities",
    "Restrictions": "models.frame._restrictions:Restrictions",
    "Periods": "models.frame._periods:Periods",
    "Sample": "models.frame._sample:Sample",
    "Volatility": "models.frame._volatility:Volatility",
    "ReducedRankFit": "models.reduced_rank._fit:ReducedRankFit",
    "ReducedRank": "models.reduced_rank._model:ReducedRank",
    "DirectSample": "models.reduced_rank._sample:DirectSample",
    "ReducedRankStructure": "models.reduced_rank._structure:ReducedRankStructure",
    "FactorFit": "models.results._factor_fit:FactorFit",
    "PanelFit": "models.results._panel_fit:PanelFit",
    "CosineFactor": "models.supervised._cosine:CosineFactor",
    "CosineFit": "models.supervised._cosine:CosineFit",
    "SupervisedFit": "models.supervised._fit:SupervisedFit",
    "SupervisedFactor": "models.supervised._model:SupervisedFactor",
    "SupervisedStructure": "models.supervised._structure:SupervisedStructure",
    "TimeVaryingFit": "models.time_varying._fit:TimeVaryingFit",
    "TimeVaryingFactor": "models.time_varying._model:TimeVaryingFactor",
    "FactorSample": "models.time_varying._sample:FactorSample",
    "TimeVaryingStructure": "models.time_varying._structure:TimeVaryingStructure",
    "PanelQuantileFit": "quantile._fit:PanelQuantileFit",
    "PanelQuantile": "quantile._model:PanelQuantile",
    "UnitSample": "quantile._sample:UnitSample",
}
_NAMES = {f"ssfactor.{place}": name for name, place in _PLACES.items()}


def stored_name(kind: type) -> str | None:
    """None for a class that is not one of these."""
    return _NAMES.get(f"{kind.__module__}:{kind.__qualname__}")


def stored_class(name: str) -> type:
    return pkgutil.resolve_name(f"ssfactor.{_PLACES[name]}")
