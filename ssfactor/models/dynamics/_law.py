"""What a law of the loadings is told, and what it must answer."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from ssfactor.data import Date
from ssfactor.errors import InputError
from ssfactor.models.dynamics._dates import UnknownDate
from ssfactor.models.dynamics._drivers import Driver, DriverPath
from ssfactor.models.dynamics._process import Law
from ssfactor.models.frame._periods import ordinal

Start = dict[str, PyTree]


class LoadingLayout(eqx.Module):
    """What a dynamics is told. The loadings run over the predictors, once for each factor.

    In a factor model each series is a regression of rank one, whose predictors are the factors.

    Attributes:
        predictors: Their names.
        rank: The number of factors.
        time: The ordinal of each period, as the date of the predictors. In `start` these are the
            sample's periods. In `process` they run on past it, by a number that changes from call
            to call: some are forecast, and others only pad the arrays to a shape that is compiled.
        noise: About the variance with which one period's data measure one loading, if all share
            the blame for the error. Starting values should be multiples of it.
        constant: In `start` alone, the loadings by least squares if they never moved.
    """

    predictors: tuple[str, ...] = eqx.field(static=True)
    rank: int = eqx.field(static=True)
    frequency: str | None = eqx.field(static=True)
    time: Int[Array | np.ndarray, " periods"]
    noise: Float[Array | np.ndarray, ""]
    constant: Float[np.ndarray, " loadings"] | None = None
    ends: Int[Array | np.ndarray, " 2"] | None = None  # of the estimation's sample
    drivers: dict[str, DriverPath] | None = None

    def since(self, date: Date) -> Int[Array | np.ndarray, " periods"]:
        """The number of periods from `date` to each period; negative before it."""
        return self.time - ordinal(date, self.frequency)

    @property
    def elapsed(self) -> Float[Array | np.ndarray, " periods"]:
        """Time from 0 in the first period of the estimation to 1 in its last, and on from there."""
        ends: Any = self.ends
        return (self.time - ends[0]) / (ends[1] - ends[0])

    def values(self, driver: Driver) -> Float[Array | np.ndarray, " periods"]:
        """A driver in each period, less its mean and over its sd in the estimation's sample."""
        return self._path(driver).values

    def in_units(self, driver: Driver, values: Float[ArrayLike, "..."]) -> Any:
        """Such standardised values in the driver's own units."""
        path = self._path(driver)
        return path.mean + path.sd * values

    def over(self, sample: Any, count: int) -> Self:
        """The same for `count` periods from the first of a sample."""
        time = sample.periods(count).time
        drivers = self.drivers and sample.drivers.paths(sample.panel, len(time), self.drivers)
        return dataclasses.replace(self, time=time, drivers=drivers)

    def _path(self, driver: Driver) -> DriverPath:
        if not isinstance(driver, Driver) or driver.key not in (self.drivers or {}):
            raise InputError(
                f"A law reads an ssfactor.Driver that it keeps in a field, and not {driver!r}."
            )
        return self.drivers[driver.key]  # type: ignore[index]


def layout_of(sample: Any, predictors: list[str], rank: int, noise: Any) -> LoadingLayout:
    periods = sample.periods()
    return LoadingLayout(
        tuple(predictors),
        rank,
        periods.frequency,
        periods.time,
        np.asarray(noise),
        ends=periods.time[[0, -1]],
        drivers=sample.drivers.paths(sample.panel, len(periods)),
    )


class Shared(NamedTuple):
    """Marks a starting value whose parameter is one for all the series of a factor model."""

    start: Any


class LoadingDynamics(eqx.Module):
    """Subclass this, and write two methods, to try a new way for loadings to move.

    Attributes:
        default_bands: What a fit's `loadings` assumes of the parameters unless told: "known", or
            "delta" to include their uncertainty.
    """

    default_bands: ClassVar[str] = "known"

    @abc.abstractmethod
    def start(self, layout: LoadingLayout) -> Start | list[Start]:
        """Starting values by name: arrays, constraints such as `NonNegative`, or an `UnknownDate`.

        Any of them may be `Shared`. Given a list of such starts, a fit keeps the best.

        Args:
            layout: The loadings, and the sample's periods.
        """

    @abc.abstractmethod
    def process(self, params: dict[str, Array], layout: LoadingLayout) -> Law:
        """The process at these values of the parameters. JAX traces and differentiates it.

        Args:
            params: The constrained values of what `start` named.
            layout: The loadings, and the periods that are wanted.
        """

    def labels(self, layout: LoadingLayout) -> dict[str, list[str]]:
        """Optional names for the entries of each parameter.

        Args:
            layout: The loadings, and the periods that are wanted.
        """
        return {}

    def derived_params(self, params: dict[str, Array], layout: LoadingLayout) -> dict[str, Array]:
        """Optional functions of the parameters, which a fit reports with their standard errors.

        Args:
            params, layout: As for `process`.
        """
        return {}


def starts_of(
    dynamics: LoadingDynamics, layout: LoadingLayout
) -> tuple[list[Start], tuple[str, ...]]:
    """A law's starts without their marks, and the names that are shared."""
    given: Any = dynamics.start(layout)
    starts = given if isinstance(given, list) else [given]
    if not starts or not all(isinstance(start, dict) for start in starts):
        raise InputError(
            f"The `start` of {type(dynamics).__name__} must return a dict, or a list of them."
        )
    if len({str(jax.tree.map(np.shape, start)) for start in starts}) > 1:
        raise InputError(f"The starts of {type(dynamics).__name__} differ in names or shapes.")

    def plain(value: Any) -> Any:
        value = value.start if isinstance(value, Shared) else value
        return value.at(np.median(layout.time) // 1) if isinstance(value, UnknownDate) else value

    shared = tuple(name for name, value in starts[0].items() if isinstance(value, Shared))
    return [{name: plain(value) for name, value in start.items()} for start in starts], shared


def require_dynamics(dynamics: object) -> None:
    if not isinstance(dynamics, LoadingDynamics):
        raise InputError(
            f"dynamics must be a LoadingDynamics, such as RandomWalk(), not {dynamics!r}."
        )
