"""The constants of the adaptive model. None depends on a name or a date.

They were chosen by forecasts of series that `examples.scoreboards` does not score: 36 of FRED-MD
from 1980 and from 1990, and 24 of FRED-QD from 1985. Some of those are parts of the scored ones.
"""

from typing import NamedTuple, Self

PARTS = ("trend", "volatility", "outliers", "long lags", "factors", "supervision")

_NEVER = 1e9  # a limit or a number of degrees of freedom that has no effect


class Tuning(NamedTuple):
    """Rates are for a month, and limits in standard deviations. A fit keeps those that it used."""

    own_lags: int = 12
    factor_lags: int = 6

    # Prior sds of the first lag's coefficients; that of lag j is 1/j of it. The data move the
    # first three, whose logarithms have the prior sd `doubt`.
    own: float = 0.2  # a target's own lags
    others: float = 0.07  # the other variables in its equation
    trend: float = 0.025  # the sd of its trend's shocks, over that of its own
    doubt: float = 0.7
    supervised: float = 0.5  # a supervised factor's share of `others`
    factor_own: float = 0.5
    factor_others: float = 0.07
    factor_targets: float = 0.05
    factor_trend: float = 0.02

    # A supervised factor weighs the predictors whose average over `span` periods foretells the
    # target's errors with a t statistic beyond `threshold`.
    span: float = 6.0
    threshold: float = 2.0

    predictor_limit: float = 3.0
    target_limit: float = 3.0
    freedom: float = 5.0  # of the Student t law that weighs the shocks
    echo: float = 0.8  # an outlier recurs by the target's first own coefficient, up to this size
    reversal: float = 0.7  # the share of an outlier in a change that is undone later
    decay: float = 0.8  # of what is left to undo
    aftershock: float = 0.15  # the sd of the next outlier, as a share of what is left

    discount: float = 0.95  # of the smoothed volatility
    response: float = 0.08  # these three are those of `capped_garch`
    reversion: float = 0.04
    drift: float = 0.01
    forecast_freedom: float = 8.0  # of the Student t law of a forecast

    # Beyond this autocorrelation a target is a level that wanders. Its outliers last as its shocks
    # do, by the sum of its own coefficients, and none of them is expected to be undone.
    persistent: float = 0.9
    reach: float = 3.0  # the most that an outlier and its echoes add to the stock, over its size

    def every(self, months: int) -> Self:
        """For periods of so many months."""

        def compounded(share: float) -> float:
            return 1 - (1 - share) ** months

        return self._replace(
            own_lags=max(self.own_lags // months, 2),
            factor_lags=max(self.factor_lags // months, 1),
            trend=self.trend * months,
            factor_trend=self.factor_trend * months,
            span=max(self.span / months, 1.0),
            echo=self.echo * (months == 1),  # it dies out within a longer period
            decay=self.decay**months,
            aftershock=self.aftershock * months**0.5,
            discount=self.discount**months,
            response=1 - (1 - self.response) ** months**0.5,
            reversion=compounded(self.reversion),
            drift=compounded(self.drift),
        )

    def without(self, parts: tuple[str, ...]) -> Self:
        changes: dict[str, dict[str, float]] = {
            "trend": {"trend": 0.0, "factor_trend": 0.0},
            "volatility": {"discount": 1.0, "response": 0.0},
            "outliers": dict.fromkeys(
                ("predictor_limit", "target_limit", "freedom", "forecast_freedom"), _NEVER
            ),
            "long lags": {"own_lags": min(self.own_lags, 2), "factor_lags": 1},
            "factors": {"others": 0.0},
            "supervision": {"supervised": 0.0, "factor_targets": 0.0},
        }
        return self._replace(**{key: x for part in parts for key, x in changes[part].items()})  # type: ignore[arg-type]

    @property
    def is_robust(self) -> bool:
        return self.freedom < _NEVER
