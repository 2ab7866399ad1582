"""The model's fixed constants. The manual says which data they were checked on."""

from typing import NamedTuple, Self

from ssfactor.noise import GARCH, StudentT


class Constants(NamedTuple):
    """Rates are for a month. A fit keeps those that it used."""

    # The weight of a new value in a trend, and in the long-run level of a variance. Five years
    # are about one business cycle, so a trend averages over it.
    gain: float = 1 / 60
    # In robust sds. Normal data pass it once in 1,300 years, so a value beyond it is an outlier.
    limit: float = 4.0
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

    def every(self, months: int) -> Self:
        """For periods of so many months."""
        return self._replace(
            gain=1 - (1 - self.gain) ** months,
            persistence=self.persistence**months,
            response=1 - (1 - self.response) ** months**0.5,
        )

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
