"""The engine: state-space systems, and pure functions of them that JAX can transform."""

from ssfactor.kalman import regimes, step
from ssfactor.kalman._ar_errors import by_hand, widened
from ssfactor.kalman._blocks import BlockDiagonal
from ssfactor.kalman._bridging import gaps_for, saves_states
from ssfactor.kalman._choice import choose_method, runs_natively
from ssfactor.kalman._covariances import BlockCovariance
from ssfactor.kalman._gaps import Gaps, SerialErrors
from ssfactor.kalman._inputs import check_system, promoted, warn_if_cut
from ssfactor.kalman._linalg import cholesky, inverse, inverse_and_log_det, solve, solve_lower
from ssfactor.kalman._long_gaps import LongGaps
from ssfactor.kalman._numerics import semidefinite_root
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._one_by_one import Routine, one_by_one
from ssfactor.kalman._packing import Packed
from ssfactor.kalman._padding import padded, rounded_up
from ssfactor.kalman._paths import (
    kalman_filter,
    kalman_smoother,
    lenient_smoother,
    loglik,
    loglik_and_error,
    rough_smoother,
)
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._quasi_differences import quasi_differenced, serial_errors, states_from
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import ARErrors, Initial, StateSpace
from ssfactor.kalman.conditioning import (
    JointLaw,
    Moments,
    Span,
    Start,
    condition,
    law_in,
    shared_size,
)
from ssfactor.kalman.structured import design_log_det, predict_series
from ssfactor.kalman.tools._analysis import impulse_responses, standardized_errors
from ssfactor.kalman.tools._contribution import contribution, variance_ratio
from ssfactor.kalman.tools._forecast import Forecast, forecast, signal
from ssfactor.kalman.tools._run import FilterRun
from ssfactor.kalman.tools._second_opinion import second_opinion
from ssfactor.kalman.tools._simulate import (
    Simulation,
    simulate,
    simulated,
    standard_normals,
    started_at,
)
from ssfactor.kalman.tools._states import simulation_smoother, smoothed_states
from ssfactor.kalman.univariate import Belief

__all__ = [
    "ARErrors",
    "Belief",
    "BlockCovariance",
    "BlockDiagonal",
    "FilterRun",
    "Filtered",
    "Forecast",
    "Gaps",
    "Initial",
    "JointLaw",
    "LongGaps",
    "Moments",
    "Observations",
    "Packed",
    "Rounded",
    "Routine",
    "SerialErrors",
    "Simulation",
    "Smoothed",
    "Span",
    "Start",
    "StateSpace",
    "by_hand",
    "check_system",
    "cholesky",
    "choose_method",
    "condition",
    "contribution",
    "design_log_det",
    "forecast",
    "gaps_for",
    "impulse_responses",
    "inverse",
    "inverse_and_log_det",
    "kalman_filter",
    "kalman_smoother",
    "law_in",
    "lenient_smoother",
    "loglik",
    "loglik_and_error",
    "one_by_one",
    "padded",
    "predict_series",
    "promoted",
    "quasi_differenced",
    "regimes",
    "rough_smoother",
    "rounded_up",
    "runs_natively",
    "saves_states",
    "second_opinion",
    "semidefinite_root",
    "serial_errors",
    "shared_size",
    "signal",
    "simulate",
    "simulated",
    "simulation_smoother",
    "smoothed_states",
    "solve",
    "solve_lower",
    "standard_normals",
    "standardized_errors",
    "started_at",
    "states_from",
    "step",
    "variance_ratio",
    "warn_if_cut",
    "widened",
]
