"""The CPU's way to run the filter: C++ kernels that stand in for the scan.

Each function takes the scan that defines its result. That runs on other devices, and gives every
derivative but the likelihood's gradient. With `fallback`, a kernel that has lost its digits changes
to its own square-root filter.
"""

from ssfactor.kalman.native._calls import can_run
from ssfactor.kalman.native._likelihood import loglik
from ssfactor.kalman.native._moments import kalman_filter, kalman_smoother, simulation_smoother
from ssfactor.kalman.native._stretches import stretched_loglik

__all__ = [
    "can_run",
    "kalman_filter",
    "kalman_smoother",
    "loglik",
    "simulation_smoother",
    "stretched_loglik",
]
