"""Intervals for any function of a fit's estimates."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, TypedDict, Unpack

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree

from ssfactor.compiling import traced_once
from ssfactor.data import normal_forecast, one_of, tail_probability, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import Spread
from ssfactor.limits import require_memory
from ssfactor.models.frame._parameters import positions
from ssfactor.models.results._bootstrap import Refitter, Sampler, refits, replicated, surviving
from ssfactor.models.results._estimates import Covariance
from ssfactor.models.results._refitting import Refitting
from ssfactor.progress import Shown

Method = Literal["delta", "bootstrap"]
OfRaw = Callable[[PyTree], Float[np.ndarray, " quantities"]]


class IntervalOptions(TypedDict, total=False):
    covariance: Covariance
    draws: int
    seed: int
    executor: Any
    progress: Shown


@dataclass(frozen=True)
class Resampling:
    """The checked options of an interval or a test."""

    method: str
    covariance: Covariance = "hessian"
    draws: int = 500
    seed: int = 0
    executor: Any = None
    progress: Shown = True

    def __post_init__(self) -> None:
        one_of("method", self.method, ("delta", "bootstrap"))
        whole_number("draws", self.draws, 19)
        if whole_number("seed", self.seed, 0) >= 2**32:
            raise InputError(f"seed must be below 2**32, not {self.seed}.")


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Refitting):
    """The part of a fit that carries its parameters' uncertainty over to other quantities."""

    def interval(
        self,
        function: Callable[[Any], Any],
        method: Method = "delta",
        *,
        coverage: float = 0.95,
        **options: Unpack[IntervalOptions],
    ) -> pd.DataFrame:
        """A confidence interval for a function of the estimates, such as a half-life.

        Args:
            function: From `estimates` to a number, an array, a Series or a dict of numbers. If
                `estimates` is a dict, the names in `params` are keys of it too. It may use NumPy.
            method: "delta", or the percentiles of a parametric "bootstrap". The fit keeps its last
                bootstrap, so further intervals cost no more fits.
            coverage: The probability of each interval.
            options: For the delta method, `covariance` as in `inference`. For the bootstrap, the
                number of `draws` (500), their `seed`, and `executor` and `progress` as in
                `backtest`.

        Returns:
            A row for each of the function's values: `estimate`, `std_error`, `lower`, `upper`, and
            a `note` that says why any of them is unavailable.

        Raises:
            InputError: If the fit did not converge, the function's value is not finite, or over a
                fifth of the bootstrap's fits fail.
        """
        of_raw, index = self._as_vector(function)
        return self._band(of_raw, index, coverage, Resampling(method, **options))

    def _band(
        self, of_raw: OfRaw, index: pd.Index, coverage: float, how: Resampling
    ) -> pd.DataFrame:
        tail = tail_probability(coverage)
        self._require_maximum("An interval")
        with jax.enable_x64(), traced_once():
            estimate = of_raw(self.maximum.raw)
        if how.method == "delta":
            spread = self._delta(of_raw, how.covariance)
            table = normal_forecast(
                estimate, np.where(spread.fixed, 0, spread.std_errors), index, coverage
            )
            table = table.rename(columns={"mean": "estimate", "sd": "std_error"})
            return table.assign(note=spread.notes)
        require_memory(3 * how.draws * len(index), f"{how.draws} draws of {len(index)} values")
        replicates = self._replicates(how).values()
        with jax.enable_x64(), traced_once():
            draws = np.array([of_raw(raw) for raw in replicates])
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
        columns = {"std_error": draws.std(0, ddof=1), "lower": lower, "upper": upper}
        notes = np.where((draws == estimate).all(0), "fixed", "")
        table = pd.DataFrame({"estimate": estimate} | columns | {"note": notes}, index)
        if self._inference.may_be_unidentified:  # along a ridge, each fit stays where it began
            is_flat = self._delta(of_raw, "hessian").unidentified
            table.loc[is_flat, list(columns)] = np.nan
            table.loc[is_flat, "note"] = "unidentified"
        return table

    def _delta(self, of_raw: OfRaw, covariance: str) -> Spread:
        """A parameter on its boundary counts as known, unless nothing else moves the quantity."""
        spread = self._inference.of_function(of_raw, covariance)
        return spread._replace(on_boundary=spread.on_boundary & ~spread.root.any(1))

    def _as_vector(self, function: Callable[[Any], Any]) -> tuple[OfRaw, pd.Index]:
        """A user's function as one of the raw parameters, and labels for its values."""
        if not callable(function):
            raise InputError(f"Give a function of the estimates, not {function!r}.")

        def labelled(raw: PyTree) -> pd.Series:
            fit = self._at(raw)
            estimates = fit.estimates
            found = function(_ByName(estimates, fit) if type(estimates) is dict else estimates)
            try:
                values = _as_series(found)
            except (TypeError, ValueError):
                raise InputError(f"The function must return numbers, not {found!r}.") from None
            if not np.isfinite(values).all():
                where = (
                    "the estimates" if raw is self.maximum.raw else "parameters near the estimates"
                )
                raise InputError(f"The function is not finite at {where}: it gives {found!r}.")
            return values

        with jax.enable_x64():
            index = labelled(self.maximum.raw).index
        return lambda raw: labelled(raw).to_numpy(), index

    def _require_maximum(self, what: str) -> None:
        if not self.converged:
            raise InputError(f"{what} needs a fit that has converged. {self.status.message}")
        self._require_unchanged()

    def _replicates(self, how: Resampling) -> dict[int, PyTree]:
        """The bootstrap's raw estimates, by the number of their sample."""
        key = how.draws, how.seed
        if key not in self._last_bootstrap:
            found = self._refits(self._sampler(how.seed), [self._refitter], how)
            self._last_bootstrap.clear()
            self._last_bootstrap[key] = {number: fits[0].raw for number, fits in found.items()}
        return self._last_bootstrap[key]

    def _refits(self, sampler: Sampler, refitters: list[Any], how: Resampling) -> dict[int, Any]:
        size = len(self._inference.point)
        require_memory(4 * how.draws * size, f"{how.draws} draws of {size} parameters")
        work = partial(refits, sampler, refitters)
        threads = self.likelihood.threads
        numbers = np.arange(how.draws)
        return surviving(
            replicated(work, numbers, "Bootstrap", threads, how.executor, how.progress)
        )

    @cached_property
    def _last_bootstrap(self) -> dict[tuple[int, int], dict[int, PyTree]]:
        return {}

    def _sampler(self, seed: int) -> Sampler:
        stable = self._inference.stable
        first = self._first_state()
        return Sampler(stable.structure, self.maximum.params, first, stable.data.n_periods, seed)

    @property
    def _refitter(self) -> Callable[[Any], list[Any]]:
        likelihood = dataclasses.replace(self._inference.stable, start=None)
        return Refitter(likelihood, self._problem, self.maximum, self.restrictions)

    def _first_state(self) -> Float[np.ndarray, " states"] | None:
        """The smoothed one, if any of it is diffuse."""
        raise NotImplementedError

    def _parameter_draws(self, how: Resampling) -> list[PyTree]:
        """Raw parameters from their asymptotic law, or from the bootstrap."""
        self._require_maximum("The parameters' uncertainty")
        if how.method == "delta":
            return self._inference.normal_draws(how.draws, how.seed)
        return list(self._replicates(how).values())


@jax.tree_util.register_pytree_node_class
class _ByName(dict[str, Any]):
    """A fit's `estimates`, which also answer to the names in its `params`."""

    def __init__(self, estimates: dict[str, Any], fit: Refitting) -> None:
        super().__init__(estimates)
        self._fit = fit

    def __missing__(self, name: str) -> Any:
        values = self._params.to_numpy()[positions(self._fit._labels(), name)]
        return values[0] if name in self._params else values

    @cached_property
    def _params(self) -> pd.Series:
        return self._fit.params

    def tree_flatten(self) -> tuple[Any, Any]:
        return tuple(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, keys: Any, values: Any) -> dict[str, Any]:
        return dict(zip(keys, values, strict=True))


def _as_series(found: Any) -> pd.Series:
    if isinstance(found, pd.DataFrame):
        found = found.stack(future_stack=True)
    if isinstance(found, Mapping):
        found = pd.Series({name: float(value) for name, value in found.items()})
    if isinstance(found, pd.Series):
        return found.astype(float)
    array = np.asarray(found)
    if array.dtype.kind not in "biuf" or not array.size:
        raise TypeError
    index = pd.MultiIndex.from_product(list(map(range, array.shape))) if array.ndim > 1 else None
    return pd.Series(array.ravel(), index, float)
