from .compiling import keep_compiled as keep_compiled
from .data import (
    Panel as Panel,
    Prediction as Prediction,
    Vintages as Vintages,
    Window as Window,
    fred_md as fred_md,
    fred_qd as fred_qd,
    join as join,
    read_groups as read_groups,
    read_panel as read_panel,
    read_vintages as read_vintages,
    suggest_codes as suggest_codes,
)
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    InputError as InputError,
    PrecisionWarning as PrecisionWarning,
)
from .estimation import (
    Constraint as Constraint,
    Covariance as Covariance,
    Fixed as Fixed,
    Interval as Interval,
    NonNegative as NonNegative,
    Positive as Positive,
    StableVAR as StableVAR,
    Status as Status,
    constrain as constrain,
    maximize as maximize,
    maximize_batch as maximize_batch,
    maximize_pure as maximize_pure,
    priors as priors,
)
from .factors import (
    LADFactors as LADFactors,
    PrincipalComponents as PrincipalComponents,
    SparseRobustFactors as SparseRobustFactors,
)
from .forecasting import (
    AutoRegression as AutoRegression,
    Average as Average,
    CosineFactor as CosineFactor,
    DiffusionIndex as DiffusionIndex,
    MeanForecast as MeanForecast,
    MedianForecast as MedianForecast,
    MovingAverage as MovingAverage,
    PartialLeastSquares as PartialLeastSquares,
    PrincipalComponentRegression as PrincipalComponentRegression,
    StockWatson as StockWatson,
    backtest as backtest,
    monte_carlo as monte_carlo,
)
from .kalman import (
    BlockDiagonal as BlockDiagonal,
    Initial as Initial,
    StateSpace as StateSpace,
    choose_method as choose_method,
    condition as condition,
    contribution as contribution,
    forecast as forecast,
    kalman_filter as kalman_filter,
    kalman_smoother as kalman_smoother,
    loglik as loglik,
    simulate as simulate,
    simulation_smoother as simulation_smoother,
    step as step,
    variance_ratio as variance_ratio,
)
from .models import (
    AdaptiveFactor as AdaptiveFactor,
    AddFactor as AddFactor,
    Break as Break,
    Constant as Constant,
    DynamicFactor as DynamicFactor,
    Given as Given,
    LoadingDynamics as LoadingDynamics,
    LoadingLayout as LoadingLayout,
    LoadingProcess as LoadingProcess,
    MeanReverting as MeanReverting,
    Model as Model,
    Periods as Periods,
    Problem as Problem,
    RandomWalk as RandomWalk,
    ReducedRank as ReducedRank,
    Sample as Sample,
    StateSpaceModel as StateSpaceModel,
    Structure as Structure,
    SupervisedFactor as SupervisedFactor,
    TimeVaryingFactor as TimeVaryingFactor,
    compare_fits as compare_fits,
    rank_test as rank_test,
)
from .noise import (
    GARCH as GARCH,
    Gaussian as Gaussian,
    Noise as Noise,
    Outliers as Outliers,
    StochasticVolatility as StochasticVolatility,
    StudentT as StudentT,
)
from .registry import register as register
from .sampling import Posterior as Posterior, gibbs as gibbs
from .saving import load as load

__version__: str
