"""How loadings move, in a reduced-rank regression or in a factor model."""

from ssfactor.models.dynamics._checking import (
    Traits,
    checked_process,
    traits_of,
)
from ssfactor.models.dynamics._dates import MOST_ROUNDS, DateProfile, UnknownDate, dates_in, scanned
from ssfactor.models.dynamics._drivers import Driver, Drivers, drivers_in, without_tables
from ssfactor.models.dynamics._law import (
    LoadingDynamics,
    LoadingLayout,
    Shared,
    layout_of,
    require_dynamics,
    starts_of,
)
from ssfactor.models.dynamics._linear import Break, Constant, MeanReverting, RandomWalk
from ssfactor.models.dynamics._nonlinear import (
    ScoreDriven,
    SmoothTransition,
    Switching,
    UnknownBreak,
)
from ssfactor.models.dynamics._options import dynamics_name, named_dynamics, options_of
from ssfactor.models.dynamics._process import (
    Feedback,
    LoadingProcess,
    LoadingRegimes,
    Reaction,
    from_the_loading,
    is_certain,
    penalty_of,
    processes_of,
)
from ssfactor.models.dynamics._structure import LoadingsStructure

__all__ = [
    "MOST_ROUNDS",
    "Break",
    "Constant",
    "DateProfile",
    "Driver",
    "Drivers",
    "Feedback",
    "LoadingDynamics",
    "LoadingLayout",
    "LoadingProcess",
    "LoadingRegimes",
    "LoadingsStructure",
    "MeanReverting",
    "RandomWalk",
    "Reaction",
    "ScoreDriven",
    "Shared",
    "SmoothTransition",
    "Switching",
    "Traits",
    "UnknownBreak",
    "UnknownDate",
    "checked_process",
    "dates_in",
    "drivers_in",
    "dynamics_name",
    "from_the_loading",
    "is_certain",
    "layout_of",
    "named_dynamics",
    "options_of",
    "penalty_of",
    "processes_of",
    "require_dynamics",
    "scanned",
    "starts_of",
    "traits_of",
    "without_tables",
]
