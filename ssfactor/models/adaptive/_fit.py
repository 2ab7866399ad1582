"""A fitted adaptive model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import (
    Names,
    Prediction,
    Window,
    listing,
    normal_forecast,
    one_of,
    warn_of_recent_jumps,
)
from ssfactor.errors import DataWarning, warn
from ssfactor.gaussian import JointNormal
from ssfactor.models.adaptive._estimate import Estimate, is_persistent
from ssfactor.models.adaptive._posterior import PosteriorFit
from ssfactor.models.adaptive._structure import Weighting
from ssfactor.models.adaptive._variances import History, lag_layout
from ssfactor.models.frame._likelihood import Likelihood
from ssfactor.models.frame._settings import Settings, numbered_factors
from ssfactor.models.frame._volatility import smoothed_variances
from ssfactor.models.results._fit import NO_LIKELIHOOD, Plots
from ssfactor.models.results._news import News, news
from ssfactor.models.results.outlook._decomposition import Trends
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_OUTLIERS = 5  # of each target, in a command's output


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveFit(PosteriorFit):
    """A fitted `AdaptiveFactor`. Its log-likelihood takes the variances and outliers as given.

    Trends, volatilities and outliers are in the units that a target is modelled in: its stationary
    units, or for codes 3 and 6 those of codes 2 and 5.

    Attributes:
        tightness: By target, what the data chose: the prior sd of the first of its `own_lags` and
            of the `other_lags`, and the sd of its `trend`'s shocks over that of its own.
        posterior_cov: For each equation, the covariance of its coefficients.
        effective_params: The number of coefficients, less what the prior takes away.
    """

    @classmethod
    def of(
        cls,
        model: Settings,
        likelihood: Likelihood,
        found: Estimate,
        sample: Any,
        target: str | list[str],
    ) -> Self:
        tightness = pd.DataFrame(
            found.search.params,
            pd.Index(sample.targets, name="series"),
            ["own_lags", "other_lags", "trend"],
        )
        tuning = found.structure.weighting.tuning
        tightness *= [1, tuning.others > 0, tuning.trend > 0]
        maximum = dataclasses.replace(
            found.search, params=found.params, raw=found.params, curvature=None
        )
        fit = cls(model, likelihood, maximum, sample, target, tightness, found.cov, found.effective)
        return fit._valued(
            "The likelihood is not finite. Look for a target that its own past determines."
        )

    @property
    def factor_names(self) -> list[str]:
        """The principal components, and then any supervised factors."""
        return numbered_factors(self._weighting.projection.loadings.shape[1])

    @property
    def n_params(self) -> int:
        """The effective number of coefficients, and the loadings."""
        factors = len(self.factor_names)
        return (
            round(self.effective_params)
            + (len(self.predictors) - factors) * factors
            - len(self.fixed)
        )

    def trend(self) -> pd.DataFrame:
        """The value that each target would tend to if there were no more shocks.

        Returns:
            By date, a column for each target.
        """
        return self._trend_of(self._cells.smoothed.mean)

    def volatility(self, kind: Literal["smoothed", "filtered"] = "smoothed") -> pd.DataFrame:
        """The sd of each target's shocks, outliers apart.

        Args:
            kind: "smoothed" judges it by the errors on both sides. "filtered" is what was expected
                from the periods before, on which the forecasts' intervals rest.

        Returns:
            By date, a column for each target.
        """
        tuning = self._weighting.tuning
        variances = self._path.volatility
        if one_of("kind", kind, ("smoothed", "filtered")) == "smoothed":
            # Unlike the errors themselves, these leave out the aftershocks of an outlier.
            shocks = self._path.size * np.sqrt(variances)
            variances = smoothed_variances(shocks, tuning.discount, tuning.is_robust)
        return self._by_target(np.sqrt(variances) * self._sd)

    def outliers(self) -> pd.DataFrame:
        """By date, the targets' values that lay too far from their forecasts to be shocks alone.

        Returns:
            The columns `series`, `value`, `expected`, `size` (the error in standard deviations)
            and `outlier` (the part of the error that does not enter the lags).
        """
        path = self._path
        limit = self._weighting.tuning.target_limit
        rows, columns = np.nonzero(np.abs(np.nan_to_num(path.size)) > limit)
        value = self._observed.to_numpy()[rows, columns]
        error = (path.error * self._sd)[rows, columns]
        size = path.size[rows, columns]
        table = {
            "series": np.array(self.targets, object)[columns],
            "value": value,
            "expected": value - error,
            "size": size,
            "outlier": (path.outlier * self._sd)[rows, columns],
        }
        return pd.DataFrame(table, self.index[rows].rename("date"))

    def plot_trend(
        self, series: Names | None = None, *, coverage: float = 0.95, ax: Axes | None = None
    ) -> Figure:
        """One target's values, and its trend with a band."""
        name = self._one_target(series)
        sd = self._trend_sd[:, self.targets.index(name)]
        mean = self.trend()[name].to_numpy()
        title = f"Trend of {name}, with a {100 * coverage:g}% band"
        return plotting.trend(
            self._observed[name], normal_forecast(mean, sd, self.index, coverage), title, ax
        )

    def plot_volatility(self, series: Names | None = None, *, ax: Axes | None = None) -> Figure:
        """The sd of one target's shocks over time, smoothed and filtered."""
        name = self._one_target(series)
        table = pd.DataFrame(
            {"smoothed": self.volatility()[name], "filtered": self.volatility("filtered")[name]}
        )
        return plotting.lines(table, f"Standard deviation of the shocks to {name}", ax)

    def plot_outliers(self, series: Names | None = None, *, ax: Axes | None = None) -> Figure:
        """One target's errors in standard deviations, with its outliers marked."""
        name = self._one_target(series)
        sizes = self._by_target(self._path.size)[name]
        limit = self._weighting.tuning.target_limit
        return plotting.outliers(sizes, limit, f"Errors of {name}, in standard deviations", ax)

    def tables(self, series: Sequence[str]) -> list[Table]:
        outliers = self.outliers().groupby("series").tail(_SHOWN_OUTLIERS).reset_index()
        # In the last period the filter knows all that the smoother does.
        trend = self._trend_of(self._cells.run.filtered_mean)
        last = pd.DataFrame(
            {"trend": trend.iloc[-1], "volatility": self.volatility("filtered").iloc[-1]}
        )
        return [
            Table("trend", f"Trend and volatility in {self.index[-1]}", last.reset_index()),
            Table("outliers", "The latest outliers", outliers),
        ]

    def _own_plots(self) -> Plots:
        plots: Plots = {}
        for name in self.targets:
            plots[f"Trend of {name}"] = partial(self.plot_trend, name)
            plots[f"Volatility of {name}"] = partial(self.plot_volatility, name)
            plots[f"Outliers of {name}"] = partial(self.plot_outliers, name)
        return plots | super()._own_plots()

    @property
    def _freedom(self) -> float:
        return self._weighting.tuning.forecast_freedom

    def _trends(self) -> Trends:
        """A predictor follows the factors' trends, and its excess over its limit has no weight."""
        long_run = self._long_run
        readout = np.asarray(self._outline.design)[:, : len(long_run)] @ long_run
        excess = self._outline.obs_intercept[: len(self.index)]
        return Trends(self._cells.smoothed.mean @ readout.T + excess, readout)

    def _cautions(self, names: Sequence[str]) -> None:
        """Outliers are part of this model, but errors in the data are not."""
        warn_of_recent_jumps(self.sample.panel, [*names, *self.targets])
        if np.isinf(self._weighting.first.ceiling).all():
            values = self.sample.latent[:, -len(self.targets) :]
            marked = np.array(self.targets)[is_persistent(values, self._weighting.tuning)]
            if len(marked):
                warn(
                    "This fit was saved by ssfactor 0.2.0, whose forecasts of a persistent target "
                    f"such as {listing(map(repr, marked.tolist()))} can be far off. Fit it again.",
                    DataWarning,
                )

    def _likely_cause(self) -> str:
        return ""

    def _on(self, sample: Any, count: int = 0) -> Self:
        """Nothing looks ahead, so all is as it was up to the first row that has changed."""
        fit = self._unvalued(sample, count)
        old = self.sample.values
        new = sample.values[: len(old)]
        if new.shape == old.shape:
            is_same = ((old == new) | (np.isnan(old) & np.isnan(new))).all(1)
            row = int(np.logical_and.accumulate(is_same).sum())
            fit._cells.run.go_on_from(self._cells.run, row)
        return fit._valued(NO_LIKELIHOOD)

    def _news(self, newer: Self, name: str, row: int) -> News:
        """With the newer data's weights. A change of the variances counts as a revision."""
        found = news(self._cells, newer._cells, name, row)
        before = self._cells.stationary_mean(name, row)
        # A predictor's excess over its limit is part of its news, and carries no weight.
        excess = pd.DataFrame(
            newer._outline.obs_intercept * self.sample.units.sd, None, self._series()
        )
        excess = excess[: len(newer.index)].set_axis(newer.index).stack().loc[found.releases.index]
        table = found.releases.assign(
            expected=found.releases["expected"] - excess, news=found.releases["news"] + excess
        )
        own = excess * table.index.isin([(newer.sample.panel.dates(row + 1)[-1], name)])
        table["impact"] += own  # except in the value itself
        table.loc[excess != 0, "weight"] = table["impact"] / table["news"]
        return News(before, found.after, found.revisions + found.before - before - own.sum(), table)

    def _prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        if window.needs_draws(target):
            return super()._prediction(window, target, horizon)
        rows = self._from_origin(window, target, max(window.horizons))
        law: JointNormal = window.once(
            (self, target), lambda _: self._cells.stationary(target, rows)
        )
        return window.from_law(target, horizon, law.at(slice(horizon + 1)), self._freedom)

    def _followed(self, window: Window, sample: Callable[[], Any], count: int) -> Self:
        """Nothing looks ahead, so the filter can go on from where it stopped."""
        if window.is_real_time:  # earlier rows may have been revised
            return super()._followed(window, sample, count)
        panel = window.panel.with_history().between(self.index[-1]).select(self.sample.series)
        recent = dataclasses.replace(self.sample, panel=panel)
        # Origins may be several periods apart. A few whole multiples keep the shapes few.
        periods = len(panel.index) + -len(panel.index) % window.refit_every
        count = periods + max(window.horizons)
        likelihood = Likelihood.of(self._from_the_last_row, self.likelihood.start, recent, count)
        return dataclasses.replace(self, sample=recent, likelihood=likelihood)

    @cached_property
    def _from_the_last_row(self) -> Any:
        structure = self.likelihood.structure
        last = len(self.index) - 1
        state = self._cells.run.state(last - 1).semidefinite()
        count = self.likelihood.data.n_periods + 1
        memory = self._weighting.follow(self.sample.latent, count)[1]
        weighting = self._weighting._replace(first=jax.tree.map(lambda rows: rows[last], memory))
        return dataclasses.replace(structure, weighting=weighting, before=(state.mean, state.cov))

    @property
    def _weighting(self) -> Weighting:
        return self.likelihood.structure.weighting

    @property
    def _sd(self) -> Float[np.ndarray, " targets"]:
        return self.sample.units.sd[-len(self.targets) :]

    @property
    def _observed(self) -> pd.DataFrame:
        return self.sample.modelled.select(self.targets).stationary()

    @cached_property
    def _path(self) -> History:
        """The targets' columns, in the sample."""
        path = self._weighting.follow(self.sample.latent, self.likelihood.data.n_periods + 1)[0]
        return History(*(rows[: len(self.index), -len(self.targets) :] for rows in path))

    @property
    def _readout(self) -> Float[np.ndarray, "targets states"]:
        return self._long_run[-len(self.targets) :]

    @property
    def _long_run(self) -> Float[np.ndarray, "variables states"]:
        """From the state to the trends of the factors and the targets."""
        coefficients = self.maximum.params["coefficients"]
        count = len(self.targets)
        size, lags = coefficients.shape
        variable = lag_layout(size - count, count, self._weighting.tuning)[0]
        multiplier = np.linalg.inv(np.eye(size) - coefficients @ np.eye(size)[variable])
        return np.pad(multiplier, ((0, 0), (lags, self._outline.n_states - lags - size)))

    def _trend_of(self, states: Float[np.ndarray, "periods states"]) -> pd.DataFrame:
        centre = self.sample.units.mean[-len(self.targets) :]
        return self._by_target(centre + self._sd * (states @ self._readout.T))

    @cached_property
    def _trend_sd(self) -> Float[np.ndarray, "periods targets"]:
        return self._sd * np.sqrt(np.maximum(self._cells.smoothed_variances(self._readout), 0))

    def _by_target(self, values: Float[np.ndarray, "periods targets"]) -> pd.DataFrame:
        return pd.DataFrame(
            values[: len(self.index)], self.index, pd.Index(self.targets, name="series")
        )

    def _one_target(self, series: Names | None) -> str:
        return one_of("series", self._one_series(series), self.targets)

    def _labels(self) -> dict[str, list[str]]:
        names = self.factor_names + self.targets
        variable, lag, _ = lag_layout(
            len(self.factor_names), len(self.targets), self._weighting.tuning
        )
        cells = zip(*np.nonzero(self.likelihood.structure.used), strict=True)
        return {
            "coefficients": [f"{names[i]}, {names[variable[j]]}(-{lag[j]})" for i, j in cells],
            "trend_variance": names,
        }
