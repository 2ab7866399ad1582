"""A fit's states, with their uncertainty."""

from dataclasses import dataclass
from typing import Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import kalman
from ssfactor.data import normal_forecast, one_of, tail_probability
from ssfactor.limits import require_memory
from ssfactor.models.results._cells import warn_of_unidentified
from ssfactor.models.results.outlook._fit import OutlookFit

Kind = Literal["smoothed", "filtered"]


@dataclass(frozen=True, eq=False, repr=False)
class StatesFit(OutlookFit):
    """The part of a `PanelFit` that shows its states."""

    def states(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """The states by date: given the whole sample, or given the data up to each date.

        A state that those data do not identify is NaN, with a warning.

        Args:
            kind: "smoothed" uses the whole sample, and "filtered" the data up to each date.

        Returns:
            By date, a column for each state: under the model's name for it, or `state_1`,
            `state_2` and so on.
        """
        if one_of("kind", kind, ("smoothed", "filtered")) == "smoothed":
            smoothed = self._cells.smoothed
            mean = np.where(smoothed.identified, smoothed.mean, np.nan)
        else:
            mean = self._cells.run.filtered_mean
        table = self._by_state(mean)
        warn_of_unidentified(table.isna())
        return table

    def state_interval(self, kind: Kind = "smoothed", *, coverage: float = 0.95) -> pd.DataFrame:
        """Those states with standard deviations and bands, which treat the estimates as known.

        Args:
            kind: As for `states`.
            coverage: The probability of each interval.

        Returns:
            By state and date: `mean`, `sd`, `lower` and `upper`. A state that is not identified
            has no mean and an infinite sd.

        Raises:
            InputError: If the states' covariances would not fit in memory.
        """
        tail_probability(coverage)
        mean = self.states(kind)
        require_memory(6 * mean.size * mean.shape[1], f"The covariances of {mean.shape[1]} states")
        variances = self._state_variances(kind)[: len(mean), : mean.shape[1]]
        sd = np.where(mean.isna(), np.inf, np.sqrt(variances.clip(0)))
        index = pd.MultiIndex.from_product([mean.columns, mean.index], names=["state", "date"])
        table = normal_forecast(mean.fillna(0).to_numpy().T.ravel(), sd.T.ravel(), index, coverage)
        return table.assign(mean=mean.to_numpy().T.ravel())

    def _state_variances(self, kind: Kind) -> Float[np.ndarray, "periods states"]:
        if kind == "filtered":
            return np.array([np.diag(self._cells.run.state(t).cov) for t in range(len(self.index))])
        with jax.enable_x64():
            cov = kalman.lenient_smoother(*self._cells.whole_run(0).padded()).cov
            cov = cov.dense(np.float64) if isinstance(cov, kalman.BlockDiagonal) else cov
        return np.diagonal(np.asarray(cov), axis1=1, axis2=2)
