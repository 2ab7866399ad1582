"""The joint law of a series over the end of the sample and the periods after it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ssfactor.kalman import Filtered, StateSpace


class Tail(NamedTuple):
    """States from some period on, given all the data, for a time-invariant system."""

    mean: Float[np.ndarray, "periods states"]
    cov: Float[np.ndarray, "periods states states"]
    back: Float[np.ndarray, "periods-1 states states"]  # the slope of each state on the next

    @classmethod
    def of(
        cls, system: StateSpace, filtered: Filtered, first: int, last: int, steps: int
    ) -> "Tail":
        """From row `first` to `steps` rows after `last`, which is the last row with data."""
        transition = np.asarray(system.transition)
        drift = 0 if system.state_intercept is None else system.state_intercept
        mean = list(np.asarray(filtered.filtered_mean[first : last + 1]))
        cov = list(np.asarray(filtered.filtered_cov[first : last + 1]))
        for _ in range(steps):
            mean.append(transition @ mean[-1] + drift)
            cov.append(transition @ cov[-1] @ transition.T + system.state_cov)
        back = np.empty((len(mean) - 1, *transition.shape))
        for t in reversed(range(len(back))):
            predicted = transition @ cov[t] @ transition.T + system.state_cov
            back[t] = cov[t] @ transition.T @ _pseudo_inverse(predicted)
            mean[t] = mean[t] + back[t] @ (mean[t + 1] - transition @ mean[t] - drift)
            cov[t] = cov[t] + back[t] @ (cov[t + 1] - predicted) @ back[t].T
        return cls(np.array(mean), np.array(cov), back)

    def signal(
        self, row: Any
    ) -> tuple[Float[np.ndarray, " periods"], Float[np.ndarray, "periods periods"]]:
        """The mean and the covariance between periods of `row @ state`."""
        joint = np.zeros((len(self.mean),) * 2)
        with_later = np.zeros_like(self.mean)
        for t in reversed(range(len(joint))):
            if t < len(self.back):
                with_later = with_later @ self.back[t].T
            with_later[t] = self.cov[t] @ row
            joint[t, t:] = joint[t:, t] = with_later[t:] @ row
        return self.mean @ row, joint


def _pseudo_inverse(cov: Float[np.ndarray, "states states"]) -> Float[np.ndarray, "states states"]:
    sd = np.sqrt(np.maximum(np.diag(cov), 0))
    scale = np.outer(*[np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)] * 2)
    return np.linalg.pinv(cov * scale, rcond=1e-12, hermitian=True) * scale
