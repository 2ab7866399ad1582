"""The model's fixed constants. The manual says which data they were checked on.

They were compared on some 95 series of FRED-MD that `examples.scoreboards` does not score, from
1975 to 2023, on GDP from 1980 to 1999, and on ten other quarterly series.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from ssfactor.noise import GARCH, StudentT


class Constants(NamedTuple):
    """Rates are for a month. A fit keeps those that it used."""

    # The weight of a new value in a trend, and in the long-run level of a variance. Five years
    # are about one business cycle, so a trend averages over it.
    gain: float = 1 / 60
    # In robust sds. Normal data pass it once in thirty years, so a value beyond it is an outlier.
    limit: float = 3.0
    # Of the Student t shocks: the fewest that leave them a kurtosis.
    freedom: float = 5.0
    # Of the GARCH variances: usual estimates for monthly data, with a half-life of about a year.
    persistence: float = 0.95
    response: float = 0.1
    # The prior median of each tightness, near the customary 0.2 of the Minnesota prior.
    tightness: float = 0.25
    # The prior sd of its logarithm: the data can easily halve or double it.
    doubt: float = 0.7
    # A series with a higher autocorrelation is a level that wanders, whose jumps last.
    persistent: float = 0.9
    # Strikes, storms and lockdowns end: this share of an outlier in a change is undone, and this
    # share of what remains to be undone is still left a month later.
    reversal: float = 0.7

    def every(self, months: int) -> Self:
        """For periods of so many months."""
        return self._replace(
            gain=1 - (1 - self.gain) ** months,
            persistence=self.persistence**months,
            response=1 - (1 - self.response) ** months**0.5,
        )

    def outlier_reversal(self, lags: int, months: int) -> Float[np.ndarray, " lags"]:
        """The share of an outlier that is undone in each later period."""
        return -self.reversal * np.diff(self.reversal ** (months * np.arange(lags + 1)))

    @property
    def least(self) -> float:
        """The least variance, over the sample's: after years of calm a usual move is no outlier."""
        return self.limit**-2

    @property
    def volatility(self) -> GARCH:
        return GARCH(self.persistence, self.response, drift=self.gain, cap=self.limit**2)

    @property
    def tails(self) -> StudentT:
        return StudentT(self.freedom)
