"""The CPU's way to run the filter: C++ kernels that stand in for the scan.

Each function takes the scan that defines its result. That runs on other devices, and gives every
derivative but the likelihood's gradient.
"""

from ssfactor.kalman.native._calls import applies
from ssfactor.kalman.native._likelihood import loglik
from ssfactor.kalman.native._moments import kalman_filter, kalman_smoother

__all__ = ["applies", "kalman_filter", "kalman_smoother", "loglik"]
