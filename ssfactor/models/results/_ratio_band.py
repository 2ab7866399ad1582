"""The supervision ratio as a function of the parameters, and limits for it.

Near the null the ratio is a quadratic form in the estimates' errors, so its root is much nearer to
normal. Both methods therefore find the error of the root of the model's own ratio, which depends on
the parameters and on the pattern of missing cells alone.
"""

from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from ssfactor import kalman
from ssfactor.models.frame._likelihood import Likelihood

Ratios = Float[np.ndarray, "periods factors"]

_STEADY = 1e-7  # a relative change of the ratio from one period to the next


@dataclass(frozen=True, eq=False)
class RootOfRatio:
    """For a system that is constant over time. Periods in which the filter is steady are skipped.

    Attributes:
        data: The pattern of the periods that are not.
        rows: For each period of the sample, the one among those that stands for it.
    """

    likelihood: Likelihood
    series: list[int]
    count: int
    data: kalman.Observations
    rows: Int[np.ndarray, " periods"]

    @classmethod
    def of(cls, likelihood: Likelihood, series: list[int], ratios: Ratios) -> Self:
        """`ratios` are the model's at the estimates."""
        pattern = 0 * likelihood.y[: len(ratios)]
        is_missing = np.isnan(pattern)
        changes = (is_missing[1:] != is_missing[:-1]).any(1)
        changes |= (np.abs(np.diff(ratios, axis=0)) > _STEADY * ratios[1:]).any(1)
        is_kept = np.append(True, changes)
        data = kalman.Observations.of(pattern[is_kept])
        return cls(likelihood, series, ratios.shape[1], data, np.cumsum(is_kept) - 1)

    def __call__(self, raw: PyTree) -> Float[np.ndarray, "kept factors"]:
        with jax.enable_x64():
            system = jax.device_get(self.likelihood.system(raw))
        run = kalman.FilterRun(system, self.data)
        return np.sqrt(run.variance_ratio(self.series, "model", self.count).clip(0))


def limits(ratios: Ratios, errors: Float[np.ndarray, "2 periods factors"]) -> tuple[Ratios, Ratios]:
    """`errors` are the upper and the lower quantile of the root's error."""
    lower, upper = np.maximum(np.sqrt(ratios) - errors, 0) ** 2
    return np.minimum(lower, ratios), np.maximum(upper, ratios)
