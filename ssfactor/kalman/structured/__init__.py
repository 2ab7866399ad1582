"""The path for many states in independent blocks, and few series."""

from jaxtyping import Array, Float

from ssfactor.kalman import univariate
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman.structured import _filter, _signals
from ssfactor.kalman.structured._filter import Belief, Strain, applies
from ssfactor.kalman.structured._low_rank import Signals, loglik as signals_loglik
from ssfactor.kalman.structured._signals import as_signals
from ssfactor.kalman.structured._smoother import (
    design_log_det,
    kalman_smoother,
    predict_series,
    state_after,
)
from ssfactor.kalman.structured._stretches import Motion, groups_of, moving_states, spans

__all__ = [
    "Belief",
    "Motion",
    "Signals",
    "Strain",
    "applies",
    "as_signals",
    "design_log_det",
    "groups_of",
    "kalman_filter",
    "kalman_smoother",
    "loglik",
    "moving_states",
    "predict_series",
    "signals_loglik",
    "spans",
    "state_after",
]


def loglik(system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]:
    if _signals.applies(system):
        return signals_loglik(*as_signals(system, data))
    return _filter.loglik(system, data)


def kalman_filter(system: StateSpace, data: Observations) -> Rounded[Filtered]:
    """Filtered covariances exist only as dense matrices, so the blocks save nothing here."""
    return univariate.kalman_filter(system.dense(), data)
