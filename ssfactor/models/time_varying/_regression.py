"""One series' regression on the factors, whichever filter its law needs."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.models.dynamics import (
    LoadingDynamics,
    LoadingLayout,
    LoadingRegimes,
    checked_process,
    penalty_of,
)
from ssfactor.models.time_varying._feedback import FeedbackTracker
from ssfactor.models.time_varying._gaussian import Tracker, observations
from ssfactor.models.time_varying._regimes import RegimeTracker


class SeriesLikelihood(eqx.Module):
    """What one series' fit maximises, as a function of its own `obs_var` and `dynamics`.

    Attributes:
        shared: The values of the law's parameters that all the series share.
    """

    factors: Float[Array | np.ndarray, "periods factors"]
    dynamics: LoadingDynamics
    layout: LoadingLayout
    values: Float[Array | np.ndarray, " periods"]  # zero where missing
    seen: Float[Array | np.ndarray, " periods"]
    path: Any = eqx.field(static=True, default="auto")
    shared: dict[str, Any] = eqx.field(default_factory=dict)

    def __call__(self, params: dict[str, Any]) -> Float[Array, ""]:
        return self.rounded(params).result

    def rounded(self, params: dict[str, Any]) -> kalman.Rounded[Array]:
        """The log-likelihood less any penalty."""
        tracker = self.at(params)
        found = tracker.loglik()
        return found._replace(result=found.result - penalty_of(tracker.law))

    @property
    def data(self) -> kalman.Observations:
        return observations(self.values, self.seen)

    def at(self, params: dict[str, Any]) -> Tracker:
        law = checked_process(self.dynamics, self.shared | params["dynamics"], self.layout)
        if isinstance(law, LoadingRegimes):
            kind: type[Tracker] = RegimeTracker
        else:
            kind = Tracker if law.feedback is None else FeedbackTracker
        return kind(law, self.factors, params["obs_var"], self.values, self.seen, self.path)
