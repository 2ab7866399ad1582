"""Keep a fit's estimates apart from a user's code that has changed since they were made.

Estimates belong to a system for as long as it gives the likelihood that they reached. That test
needs no record of the code, so it also holds for a fit that was saved or sent to another process.
"""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor.compiling import is_own
from ssfactor.errors import InputError
from ssfactor.estimation import Maximum
from ssfactor.kalman import Rounded
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._sample import BaseSample

_AGREEMENT = 1e-8  # relative, between two programs or machines that compute one likelihood


def has_users_code(likelihood: Likelihood, maximum: Maximum) -> bool:
    return not is_own((likelihood.structure, maximum.raw))


def require_unchanged(
    likelihood: Likelihood,
    maximum: Maximum,
    sample: BaseSample,
    evaluate: Callable[[Likelihood, PyTree], Rounded] = Likelihood.as_fitted,
) -> None:
    """Call this before a fit runs a user's code again. `evaluate` picks a program to reuse."""
    if np.isnan(maximum.value) or not has_users_code(likelihood, maximum):
        return
    padded = likelihood.padded(sample)
    for path in (padded, padded.stable()):  # the value may have come from either
        with jax.enable_x64():
            value, error = jax.device_get(evaluate(path, maximum.raw))
        room = max(_AGREEMENT, 10 * error) * max(abs(maximum.value), 1)
        if abs(value - maximum.value) <= room:
            return
        if Rounded(value, error).is_trusted:
            break
    raise InputError(
        "Your model's code, or a value that it reads, has changed since this fit: its estimates "
        f"had a log-likelihood of {maximum.value:.10g}, and now have {value:.10g}. Fit the model "
        "again, or restore what changed."
    )
