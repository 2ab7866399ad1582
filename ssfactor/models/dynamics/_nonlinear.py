"""Laws with a transition, an unknown date, feedback or regimes. They use public parts alone."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ssfactor.data import one_of, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Interval, NonNegative, Positive
from ssfactor.kalman import regimes, step
from ssfactor.models.dynamics._dates import UnknownDate
from ssfactor.models.dynamics._drivers import Driver
from ssfactor.models.dynamics._law import LoadingDynamics, LoadingLayout, Shared, Start
from ssfactor.models.dynamics._process import Feedback, LoadingProcess, LoadingRegimes, Reaction

Params = dict[str, Array]

_USUAL_SPEED = 3.0  # nine tenths of the transition then lie within one sd of its middle
_PRIOR_SD = 1.5
_MOST_REGIMES = 8


class SmoothTransition(LoadingDynamics):
    """Loadings that move between two values by a logistic function of a driver (Teräsvirta, 1994).

        loading = low + (high - low) / (1 + exp(-speed (driver - location)))

    The driver is standardised, and `threshold` is the location in its own units. The differences
    between the two values are normal, with an estimated `variance`. The location and the speed have
    weak priors, since the data say nothing of them where a loading does not move.

    Those priors are N(0, 1.5²), for the location and for log(speed / 3).

    Args:
        driver: The name of one of the panel's series, or a pandas Series by date.
        lag: The periods by which the driver leads.
    """

    driver: Driver
    default_bands: ClassVar[str] = "delta"

    def __init__(self, driver: str | pd.Series | pd.DataFrame | Driver, lag: int = 0) -> None:
        self.driver = Driver(driver, lag)

    def start(self, layout: LoadingLayout) -> list[Start]:
        rest = {"speed": Positive(_USUAL_SPEED), "variance": NonNegative(layout.noise / 2)}
        return [{"location": location} | rest for location in (-1.0, 0.0, 1.0)]

    def process(self, params: Params, layout: LoadingLayout) -> LoadingProcess:
        # The states are the mean of the two values, and their difference.
        location = params["location"]
        speed = params["speed"]
        share = jax.nn.sigmoid(speed * (layout.values(self.driver) - location))
        return LoadingProcess(
            readout=jnp.stack([jnp.ones_like(share), share - 0.5], axis=-1)[:, None],
            first_cov=jnp.diag(jnp.array([0, params["variance"]])),
            penalty=(location**2 + jnp.log(speed / _USUAL_SPEED) ** 2) / (2 * _PRIOR_SD**2),
        )

    def derived_params(self, params: Params, layout: LoadingLayout) -> Params:
        return {"threshold": layout.in_units(self.driver, params["location"])}


class UnknownBreak(LoadingDynamics):
    """Loadings that jump once, as in `Break`, at a date that is estimated.

    A fit's `break_dates` has the date, with its confidence set.

    Args:
        common: Whether all the series of a factor model break at one date.
        trim: At least this share of the data lies on each side of the break.
    """

    common: bool = eqx.field(static=True, default=False)
    trim: float = eqx.field(static=True, default=0.15)
    default_bands: ClassVar[str] = "delta"

    def __check_init__(self) -> None:
        UnknownDate(self.trim)
        if not isinstance(self.common, bool):
            raise InputError(f"common must be True or False, not {self.common!r}.")

    def start(self, layout: LoadingLayout) -> Start:
        date = UnknownDate(self.trim)
        variance = NonNegative(layout.noise / 2)
        return {"date": Shared(date) if self.common else date, "variance": variance}

    def process(self, params: Params, layout: LoadingLayout) -> LoadingProcess:
        is_eve = layout.time == params["date"] - 1
        return LoadingProcess(shock_cov=(is_eve * params["variance"])[:, None, None, None])


class ScoreDriven(LoadingDynamics):
    """Loadings that follow their scaled score (Creal, Koopman and Lucas, 2013).

        next loadings = mean + persistence (loadings - mean) + rate w f error / (1 + rate f'f)

    The factors f times the error are the score, but for its variance. The divisor keeps a step from
    overshooting where the factors are large. The weight w is one, or falls with a Student t error.

    Args:
        errors: "gaussian", or "student-t" with estimated degrees of `freedom`.
    """

    errors: Literal["gaussian", "student-t"] = eqx.field(static=True, default="gaussian")
    default_bands: ClassVar[str] = "delta"

    def __check_init__(self) -> None:
        one_of("errors", self.errors, ("gaussian", "student-t"))

    def start(self, layout: LoadingLayout) -> list[Start]:
        rest: Start = {"mean": layout.constant, "rate": NonNegative(0.03)}
        rest |= {"freedom": Interval(8, 2.5, 200)} if self.errors == "student-t" else {}
        return [rest | {"persistence": Interval(value, 0, 1)} for value in (0.98, 0.6)]

    def process(self, params: Params, layout: LoadingLayout) -> LoadingProcess:
        rate = params["rate"]
        freedom = params.get("freedom")

        def react(found: step.Update, memory: Any) -> Reaction:
            error = found.error[0]
            variance = found.variance[0]
            weight = 1 if freedom is None else 1 / (1 + error**2 / variance / (freedom - 2))
            scale = rate / (1 / variance + rate * jnp.trace(found.information))
            return Reaction(scale * weight * found.score)

        return LoadingProcess(
            transition=params["persistence"][None, None],
            intercept=params["mean"],
            known_start=True,
            feedback=Feedback(react, freedom=freedom),
        )

    def labels(self, layout: LoadingLayout) -> dict[str, list[str]]:
        return {"mean": list(layout.predictors)}


class Switching(LoadingDynamics):
    """Loadings that take one of n sets of `values`, by a Markov chain (Hamilton, 1989).

    Each series has a chain of its own, whose probabilities a fit's `regimes` gives. `stay` and
    `onward` are those of `ssfactor.regimes.transition_matrix`.

    Args:
        n: The number of regimes, from 2 to 8.
    """

    n: int = eqx.field(static=True, default=2)
    default_bands: ClassVar[str] = "delta"

    def __check_init__(self) -> None:
        if whole_number("The number of regimes", self.n, 2) > _MOST_REGIMES:
            raise InputError(f"There can be at most {_MOST_REGIMES} regimes, not {self.n}.")

    def start(self, layout: LoadingLayout) -> list[Start]:
        constant = np.asarray(layout.constant)
        steps = np.linspace(-1, 1, self.n)[:, None]
        gaps = steps * np.sqrt(layout.noise)
        signs = (-1) ** np.arange(len(constant))
        starts = [
            (constant + gaps / 2, [0.95] * self.n),
            (constant + 1.5 * gaps, [0.98] * self.n),
            (constant + signs * gaps, [0.8] * self.n),
            (constant * (2 + steps), [0.97] + [0.5] * (self.n - 1)),  # rare, large loadings
        ]
        rest = {"onward": Interval(np.full((self.n, self.n - 2), 0.5), 0, 1)} if self.n > 2 else {}
        return [{"values": values, "stay": Interval(stay, 0, 1)} | rest for values, stay in starts]

    def process(self, params: Params, layout: LoadingLayout) -> LoadingRegimes:
        return LoadingRegimes(
            [LoadingProcess(intercept=values, known_start=True) for values in params["values"]],
            regimes.transition_matrix(params["stay"], params.get("onward")),
        )

    def labels(self, layout: LoadingLayout) -> dict[str, list[str]]:
        names = [f"regime_{i + 1}" for i in range(self.n)]
        onward = [f"{i}, {j}" for i in names for j in [x for x in names if x != i][:-1]]
        values = [f"{name}, {factor}" for name in names for factor in layout.predictors]
        return {"values": values, "stay": names} | ({"onward": onward} if onward else {})
