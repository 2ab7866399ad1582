"""What every fitted state-space model offers."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import (
    Names,
    Prediction,
    Units,
    Window,
    end_rows,
    listing,
    whole_number,
)
from ssfactor.errors import InputError
from ssfactor.estimation import Maximum
from ssfactor.limits import require_memory
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._settings import Settings
from ssfactor.models.results._cells import Cells, warn_of_unidentified
from ssfactor.models.results._draws import draw_states
from ssfactor.models.results._estimates import Covariance
from ssfactor.models.results._news import News, news
from ssfactor.models.results._outliers import warn_of_outliers
from ssfactor.models.results._residual_tests import autocorrelations, residual_tests
from ssfactor.models.results._responses import Responses
from ssfactor.models.results._updating import Updating
from ssfactor.saving import Saveable
from ssfactor.summary import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Plots = dict[str, Callable[[], "Figure"]]  # by title; each is drawn when its turn comes

NO_LIKELIHOOD = "The new data have no finite likelihood under the fitted model."

_SUMMARY_PARAMETERS = 1000  # beyond this, standard errors would keep a summary waiting


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceFit(Updating, Responses, Saveable):
    """A model at its estimated parameters.

    Attributes:
        model: The settings that were fitted.
        likelihood: The function that was maximised.
        maximum: The optimiser's result.
        sample: The data, with the panel as `sample.panel`.
    """

    @classmethod
    def _of(
        cls,
        model: Settings,
        likelihood: Likelihood,
        maximum: Maximum,
        sample: Any,
        target: str | list[str],
    ) -> Self:
        return cls(model, likelihood, maximum, sample)

    def fitted(self) -> pd.DataFrame:
        """By date and series, the smoothed signal in stationary units, missing cells included.

        The signal is the series less its observation error, so a series that the system observes
        exactly is its own signal. A cell that the data do not identify is NaN, with a warning.

        Returns:
            By date, a column for each series.
        """
        table = pd.DataFrame(self._cells.signal(), self.index, self._series())
        warn_of_unidentified(table.isna())
        return table

    def nowcast(
        self, series: Names | None = None, *, units: Units = "stationary", coverage: float = 0.95
    ) -> pd.DataFrame:
        """A series' unpublished periods, through the next period.

        Args:
            series: One name or a list; by default, the fit's targets.
            units: As for `forecast`.
            coverage: The probability of each interval.

        Returns:
            By date: `mean`, `sd`, `lower` and `upper`.
        """
        raise NotImplementedError

    def residuals(self) -> pd.DataFrame:
        """Standardised prediction errors, given the past and the period's earlier series.

        Returns:
            By date, a column for each series; NaN where it is missing.
        """
        return pd.DataFrame(self._errors[: len(self.index)], self.index, self._series(), copy=True)

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """By series: Ljung-Box, Jarque-Bera, and the last third's variance over the first's.

        Args:
            lags: Those of the Ljung-Box test, in each series' own periods.

        Returns:
            By series, each test's statistic and p-value; NaN with too few residuals.
        """
        return residual_tests(self._own_residuals(), whole_number("lags", lags))

    def simulate_states(
        self, n_draws: int = 100, *, seed: int = 0
    ) -> Float[np.ndarray, "draws periods states"]:
        """Paths of the states, drawn from their law given the data; NaN where unidentified.

        Args:
            n_draws: The number of paths.
            seed: Of the random draws.

        Raises:
            InputError: If the draws would not fit in memory.
        """
        cells = whole_number("n_draws", n_draws) * len(self.index) * self._outline.n_states
        require_memory(2 * cells, f"{n_draws} draws of the states")
        system = self._whole_system()
        seed = whole_number("seed", seed, 0)
        draws = draw_states(system, self.likelihood.data, n_draws, seed)[:, : len(self.index)]
        warn_of_unidentified(self._by_state(np.isnan(draws[0])))
        return draws

    def summary(self, covariance: Covariance = "hessian") -> Summary:
        """The sample, the optimiser's verdict, and the estimates with their standard errors.

        Args:
            covariance: As for `inference`.
        """
        if self._inference.count > _SUMMARY_PARAMETERS:
            return self._summary(
                {"standard errors": "left out; call inference()"}, self.params.to_frame()
            )
        return self._summary({"standard errors": covariance}, self.inference(covariance))

    def plot_residuals(self, series: Names | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """One series' residuals over time, against normal quantiles, and their autocorrelations."""
        residuals = self._own_residuals()[self._one_series(series)]
        return plotting.residuals(residuals, autocorrelations(residuals.to_numpy(), 12), ax)

    def answer(
        self,
        series: Sequence[str],
        horizon: int | None = None,
        units: Units | None = None,
        coverage: float = 0.95,
    ) -> tuple[dict[str, Any], Table]:
        """What was forecast, and the forecasts, as a command prints them. None is the default."""
        raise NotImplementedError

    def tables(self, series: Sequence[str]) -> list[Table]:
        """The tables that a command prints after the forecasts of these series."""
        return [Table("parameters", "Parameters", self.params.reset_index())]

    def band_tables(self, coverage: float = 0.95) -> list[Table]:
        """The tables of intervals and tests that a command adds if asked. They take longer."""
        table = self.inference(coverage=coverage, intervals="constrained").reset_index()
        return [Table("inference", f"Parameters, with {100 * coverage:g}% intervals", table)]

    def for_report(self, coverage: float) -> tuple[list[Table], Plots]:
        """Further tables that a report has, and plots that replace those of the same titles."""
        return [], {}

    def plots(
        self, series: Sequence[str], horizon: int | None = None, units: Units | None = None
    ) -> Plots:
        """The plots of a report about these series: for each title, a function that draws it."""
        forecasts = {
            f"Forecast of {name}": partial(self._plot_answer, name, horizon, units)
            for name in series
        }
        residuals = {f"Residuals of {name}": partial(self.plot_residuals, name) for name in series}
        return {**forecasts, **self._own_plots(), **residuals}

    def _repr_html_(self) -> str:
        # Without standard errors, which could keep a notebook waiting.
        return self._summary({}, self.params.to_frame())._repr_html_()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(loglik={self.loglik:.3f}, status={self.status})"

    def _on(self, sample: Any, count: int = 0) -> Self:
        """The same estimates on another sample of the same series."""
        fit = self._unvalued(sample, count)
        with jax.enable_x64():
            value = float(fit.likelihood.padded(sample)(self.maximum.raw))
        if not np.isfinite(value):
            raise InputError(NO_LIKELIHOOD)
        maximum = dataclasses.replace(self.maximum, value=value)
        return dataclasses.replace(fit, maximum=maximum)._keeping_its_system()

    def _unvalued(self, sample: Any, count: int = 0) -> Self:
        """`_on` for a step of a calculation, which needs no `loglik` and spares its compilation."""
        self._require_unchanged()
        structure = self.likelihood.structure
        start = self.likelihood.start
        structure.require_inputs(self.maximum.raw, sample, len(sample.values))
        return dataclasses.replace(
            self,
            sample=sample,
            likelihood=Likelihood.of(structure, start, sample, count),
            maximum=dataclasses.replace(self.maximum, value=np.nan),
            estimated_from=self.estimated_from or self.likelihood,
        )

    def _own_residuals(self) -> dict[str, pd.Series]:
        """Each series' in the rows where its periods end, so that a lag is one of those."""
        table = self.residuals()
        spans = self.sample.panel.spans
        return {name: table[name].iloc[end_rows(table.index, spans[name])] for name in table}

    def _news(self, newer: Self, name: str, row: int) -> News:
        return news(self._cells, newer._cells, name, row)

    def _followed(self, window: Window, sample: Callable[[], Any], count: int) -> Self:
        """The same estimates and scaling in a later window of a backtest, whose `sample` it is."""
        return self._on(dataclasses.replace(sample(), scaling=self.sample.scaling), count)

    def _cautions(self, names: Sequence[str]) -> None:
        """Warn of what makes the forecasts of these series untrustworthy."""
        warn_of_outliers(self.sample.panel.select(names).stationary())

    @cached_property
    def _cells(self) -> Cells:
        return Cells(
            self.likelihood,
            self.maximum.params,
            self._described.system,
            self.sample,
            self._require_unchanged,
        )

    @cached_property
    def _errors(self) -> Float[np.ndarray, "periods series"]:
        return self._cells.run.standardized_errors()

    def _summary(self, more: dict[str, object], table: pd.DataFrame) -> Summary:
        facts = self._facts() | {
            "sample": f"{self.index[0]} to {self.index[-1]} ({len(self.index)} periods)",
            "log-likelihood": self.loglik,
            "AIC": self.aic,
            "BIC": self.bic,
            "status": f"{self.status}: {self.status.message}",
            "filter path": self.method,
            "computed by": self._computed_by(),
        }
        if self.restrictions is not None:
            facts["restrictions"] = listing(f"{name} = {x}" for name, x in self.fixed.items())
        if self.likelihood.structure._is_penalized:
            facts["log prior"] = self.log_prior
            facts["estimates"] = "the posterior's mode, with a normal approximation"
        if self.estimated_from is not None:
            facts["estimates"] = "from the sample before `append`"
        return Summary(type(self.model).__name__, facts | more, {"Parameters": table})

    def _by_state(self, values: np.ndarray) -> pd.DataFrame:
        names = self._state_names
        return pd.DataFrame(values[: len(self.index), : len(names)], self.index, names)

    def _first_state(self) -> Float[np.ndarray, " states"] | None:
        return np.nan_to_num(self._cells.smoothed.mean[0]) if self._n_diffuse else None

    def _facts(self) -> dict[str, object]:
        """What the summary says of the model."""
        return {name.replace("_", " "): value for name, value in self.model.options().items()}

    def _computation(self) -> dict[str, Any]:
        """What a command says of the likelihood."""
        return {"filter_path": self.method, "loglik": self.loglik}

    def _own_plots(self) -> Plots:
        return {}

    def _likely_cause(self) -> str:
        """Why the fit did not converge, if the estimates suggest a reason."""
        return ""

    def _plot_answer(self, name: str, horizon: int | None, units: Units | None) -> "Figure":
        raise NotImplementedError

    def _prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        """The forecast of a backtest's outcome."""
        raise NotImplementedError
