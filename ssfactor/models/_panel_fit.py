"""A fitted model of a whole panel, which forecasts by running its system forward."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import kalman, plotting
from ssfactor.data import (
    Panel,
    Scaling,
    last_known_level,
    level_forecast,
    normal_forecast,
    one_of,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.kalman import Filtered
from ssfactor.limits import require_memory
from ssfactor.models._fit import StateSpaceFit
from ssfactor.models._joint import Tail
from ssfactor.models._likelihood import Likelihood
from ssfactor.models._sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(StateSpaceFit):
    """A fit whose series are the columns of a panel.

    Attributes:
        target: What `forecast` returns by default: one name, or a list of them.
    """

    target: str | list[str]

    @property
    def targets(self) -> list[str]:
        return [self.target] if isinstance(self.target, str) else list(self.target)

    def forecast(
        self,
        steps: int = 12,
        *,
        series: Any = None,
        units: Literal["stationary", "level"] = "stationary",
        coverage: float = 0.95,
    ) -> pd.DataFrame:
        """Mean, sd and a central interval for each of the periods after the sample.

        Intervals treat the parameters as known.

        Args:
            steps: The number of periods.
            series: One name gives a table by date, and a list gives one by series and date. The
                default is the target, as it was given to `fit`.
            units: Those of the transformed series, or of its levels.
            coverage: The probability of each interval.
        """
        steps = whole_number("steps", steps)
        require_memory(
            steps * (6 * steps + 4 * self.system.n_states**2), f"A forecast of {steps} periods"
        )
        one_of("units", units, ("stationary", "level"))
        series = self.target if series is None else series
        names = self.sample.panel.resolve(series)
        tables = [self._forecast_one(name, steps, units, coverage) for name in names]
        if not pd.api.types.is_list_like(series):
            return tables[0]
        return pd.concat(tables, keys=names, names=["series", "date"])

    def states(self, kind: Literal["smoothed", "filtered"] = "smoothed") -> pd.DataFrame:
        """The states by date: given the whole sample, or given the data up to each date."""
        if one_of("kind", kind, ("smoothed", "filtered")) == "filtered":
            values = self._filtered.filtered_mean
        else:
            with jax.enable_x64():
                values = _smoothed_mean(self.system, self.likelihood.data)
        table = pd.DataFrame(np.array(values)[: len(self.index)], self.index)
        return table.rename(columns=lambda state: f"state_{state + 1}")

    def plot_forecast(
        self,
        steps: int = 12,
        *,
        series: Any = None,
        units: Literal["stationary", "level"] = "stationary",
        history: int = 60,
        ax: Any = None,
    ) -> Any:
        """The last `history` values of one series, and a fan of its forecasts."""
        name = self._one_series(series)
        fans = {
            share: self.forecast(steps, series=name, units=units, coverage=share)
            for share in plotting.FAN
        }
        own = self.sample.panel.select(name)
        past = (own.levels if units == "level" else own.stationary())[name].tail(
            whole_number("history", history)
        )
        return plotting.fan(past, fans, f"{name}, in {units} units", ax)

    def _series(self) -> pd.Index:
        return pd.Index(self.sample.panel.names, name="series")

    def _default_series(self) -> str:
        return self.targets[0]

    def _scaling(self) -> Scaling:
        return self.sample.scaling

    def _shocks(self) -> dict[str, int]:
        with jax.enable_x64():
            variances = np.diag(self.system.at(-1).dense().state_cov)
        return {f"state_{state + 1}": state for state in np.flatnonzero(variances).tolist()}

    def _likelihood_of(self, sample: Sample) -> Likelihood:
        data = sample.observations(standardized=self.likelihood.data.moments is not None)
        return Likelihood(
            self.likelihood.structure.for_data(sample.values), data, self.likelihood.start
        )

    def _news_row(self, newer: Panel, date: Any) -> int:
        return len(self.index) if date is None else newer.row_of(date)

    @cached_property
    def _filtered(self) -> Filtered:
        with jax.enable_x64():
            return jax.device_get(_filter(self.system, self.likelihood.data))

    def _forecast_one(self, name: str, steps: int, units: str, coverage: float) -> pd.DataFrame:
        panel = self.sample.panel
        if units == "stationary":
            mean, cov = self._path(name, steps)
            return normal_forecast(
                mean[1:], np.sqrt(np.diag(cov)[1:]), panel.future(steps).rename("date"), coverage
            )
        own = panel.select(name)
        history, code = own.with_history().levels[name], int(own.codes[name])
        # A level that is missing at the end is accumulated from the last one known.
        unknown = min(len(history) - last_known_level(history, code), len(self.index) - 1)
        mean, cov = self._path(name, steps, unknown)
        dates = self.index[len(self.index) - unknown :].append(panel.future(steps)).rename("date")
        known = history.iloc[: len(history) - unknown]
        return level_forecast(known, code, pd.Series(mean[1:], dates), cov[1:, 1:], coverage).iloc[
            unknown:
        ]

    def _path(
        self, name: str, steps: int, back: int = 0
    ) -> tuple[Float[np.ndarray, " periods"], Float[np.ndarray, "periods periods"]]:
        """A series' joint law in stationary units, from `back` periods before the last one on."""
        with jax.enable_x64():
            system, scaling = jax.device_get(self.system.dense()), self.sample.scaling
        if system.varying():
            raise InputError(
                f"{list(system.varying())} vary over time, so the future is not described. Give "
                "`ssfactor.forecast` a system that covers the coming periods too."
            )
        column, last = self.sample.panel.names.index(name), len(self.index) - 1
        mean, cov = Tail.of(system, self._filtered, last - back, last, steps).signal(
            system.design[column]
        )
        noise = system.obs_var[column] if system.obs_cov is None else system.obs_cov[column, column]
        if system.obs_intercept is not None:
            mean = mean + system.obs_intercept[column]
        actual = np.pad(
            self.sample.values[last - back :, column], (0, steps), constant_values=np.nan
        )
        unseen = np.isnan(actual)
        cov = (cov + noise * np.eye(len(mean))) * np.outer(unseen, unseen)
        return scaling.mean[column] + scaling.sd[column] * np.where(
            unseen, mean, actual
        ), scaling.sd[column] ** 2 * cov


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit(PanelFit):
    """A panel fit whose first states are factors."""

    @property
    def factor_names(self) -> list[str]:
        return [f"factor_{i + 1}" for i in range(self.model.n_factors)]

    def factors(self, kind: Literal["smoothed", "filtered"] = "smoothed") -> pd.DataFrame:
        """The factors by date: given the whole sample, or given the data up to each date."""
        return self._by_factor(self.states(kind))

    def loadings(self) -> pd.DataFrame:
        """The loadings, by series and factor."""
        names = pd.Index(self.factor_names, name="factor")
        return pd.DataFrame(np.array(self.system.design)[:, : len(names)], self._series(), names)

    def plot_factors(
        self, kind: Literal["smoothed", "filtered"] = "smoothed", *, ax: Any = None
    ) -> Any:
        """The factors over time."""
        return plotting.lines(self.factors(kind), f"{kind.capitalize()} factors", ax)

    def plot_loadings(self, *, groups: Any = None, ax: Any = None) -> Any:
        """The loadings by series. `groups`, a mapping from series to labels, gathers the rows."""
        return plotting.loadings(self.loadings(), groups, ax)

    def _shocks(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.factor_names)}

    def _by_factor(self, states: Any) -> pd.DataFrame:
        names = pd.Index(self.factor_names, name="factor")
        return pd.DataFrame(np.array(states)[: len(self.index), : len(names)], self.index, names)


# Compiled whole, so that what is not returned is not computed, and nothing is checked twice.
_filter = jax.jit(kalman.kalman_filter)
_smoothed_mean = jax.jit(lambda system, data: kalman.kalman_smoother(system, data).mean)
