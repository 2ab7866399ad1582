"""A doubtful likelihood, checked without compiling the square-root filter."""

from jaxtyping import Array

from ssfactor.kalman._choice import task_for
from ssfactor.kalman._guard import measured
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._system import StateSpace
from ssfactor.kalman._tasks import Task


def second_opinion(system: StateSpace, data: Observations) -> Rounded[Array]:
    """The likelihood and its error, from a square-root filter unless a faster one is trusted.

    That filter is the kernel's own where the kernel runs, and otherwise the scan.
    """
    fast = task_for("loglik", system, data)
    stable = Task("loglik", "square-root")
    if fast.is_one_kernel:
        return measured(fast, stable, system, data)
    return measured(stable, None, system, data)
