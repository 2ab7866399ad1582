"""What a fit with moving loadings says about them: their paths and bands, and any break's date."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, PyTree

from ssfactor import plotting
from ssfactor.compiling import traced_once
from ssfactor.data import Names, normal_forecast, one_of, tail_probability, whole_number
from ssfactor.errors import InputError
from ssfactor.estimation import constrained
from ssfactor.models.dynamics import DateProfile
from ssfactor.models.results._fit import StateSpaceFit
from ssfactor.models.results._intervals import Resampling
from ssfactor.progress import PATIENCE, progress_bar
from ssfactor.summary import Table
from ssfactor.tasks import on_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ByLoading = Float[np.ndarray, "factors series periods"]
Uncertainty = Literal["known", "delta", "bootstrap"]

ALL = "all"  # in place of a series, for a date that they share

_WIDER = 1.3  # the draws' spread over the normal approximation's, so that they reach a long tail
_REJECTED = 0.001  # the level at which a bootstrap's estimate is left out
_NEAR = 0.01  # the share of a draw's distance, at which the likelihood's curvature is measured
_CAPPED = 0.8  # the quantile of the weights that none exceeds, so that no few draws decide


@dataclass(frozen=True, eq=False, repr=False)
class MovingLoadingsFit(StateSpaceFit):
    """The part of a fit that shows its loadings."""

    def loadings(
        self,
        *,
        coverage: float = 0.95,
        parameters: Uncertainty | None = None,
        parameter_draws: int = 100,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The smoothed loadings, with bands. In a factor model the series are standardised.

        Args:
            coverage: The probability of each interval.
            parameters: "known" treats the estimates as the truth. With "delta" or "bootstrap", as
                for `interval`, `sd` is the root mean square error over draws of them (Hamilton,
                1986), and a break's date is drawn by its likelihood. The default is the law's
                `default_bands`: "delta" for `SmoothTransition`, `UnknownBreak`, `ScoreDriven` and
                `Switching`, and otherwise "known".
            parameter_draws: How many draws, at a smoother's cost each.
            seed: Of those draws.

        Returns:
            By factor, series and date: `mean`, `sd`, `lower` and `upper`.

        Raises:
            InputError: If the parameters' uncertainty would not fit in memory, or is asked of a fit
                that did not converge.
        """
        tail_probability(coverage)
        mean, variance = self._smoothed_loadings
        method = parameters or self.likelihood.structure.dynamics.default_bands
        if one_of("parameters", method, ("known", "delta", "bootstrap")) != "known":
            if parameters is not None:
                self._require_maximum("The parameters' uncertainty")
            draws = whole_number("parameter_draws", parameter_draws, 19)
            variance = self._square_errors(Resampling(method, draws=draws, seed=seed))
        return self._by_loading(mean, variance, coverage)

    def plot_loadings(
        self,
        series: Names | None = None,
        *,
        factor: str = "factor_1",
        coverage: float = 0.95,
        ax: Axes | None = None,
        parameters: Uncertainty | None = None,
    ) -> Figure:
        """Some series' loadings over time, with bands: by default, the four that move most."""
        one_of("factor", factor, self.model.factor_names)
        names = None if series is None else self.sample.panel.resolve(series)
        for name in names or ():
            one_of("series", name, self._loaded_series)
        table = self.loadings(coverage=coverage, parameters=parameters).loc[factor]
        return plotting.loading_paths(table, names, factor, coverage, ax)

    def break_dates(self, *, coverage: float = 0.95, parameter: str | None = None) -> pd.DataFrame:
        """The estimated first period of the new loadings, with its confidence set.

        The set has the dates that a likelihood-ratio test does not reject, as in Eo and Morley
        (2015). It may have gaps, and `break_profile` lists it. A set that spans most of the sample
        means that there is little sign of a break. After `append` the date is still the earlier
        sample's estimate, and may lie outside the set.

        Args:
            coverage: The set's probability.
            parameter: Which `UnknownDate`, if the law has several; by default the first.

        Returns:
            By series, or for "all": the `date`, the set's `first` and `last`, and its `periods`.

        Raises:
            InputError: If the law estimates no date.
        """
        level = 2 * tail_probability(coverage)
        name = self._date_name(parameter)
        params = self.maximum.params
        ordinals = np.atleast_1d((params["dynamics"] | params.get("shared", {}))[name])
        first = self.sample.periods().time[0]
        rows = {}
        for (series, profile), ordinal in zip(self._profiles[name].items(), ordinals, strict=True):
            row = int(ordinal - first)
            inside = profile.rows[profile.p_values > level]
            rows[series] = *self.index[[row, inside[0], inside[-1]]], len(inside)
        table = pd.DataFrame(rows.values(), list(rows), ["date", "first", "last", "periods"])
        return table.rename_axis("series")

    def break_profile(self, parameter: str | None = None) -> pd.DataFrame:
        """The test of each possible date, with the other parameters at their estimates.

        Args:
            parameter: As for `break_dates`.

        Returns:
            By series and date: the likelihood ratio `statistic` against the best date, and its
            `p_value`. The 95% set has the dates where that is above 0.05.

        Raises:
            InputError: If the law estimates no date.
        """
        tables = {
            series: pd.DataFrame(
                {"statistic": profile.statistics, "p_value": profile.p_values},
                self.index[profile.rows],
            )
            for series, profile in self._profiles[self._date_name(parameter)].items()
        }
        return pd.concat(tables, names=["series", "date"])

    @property
    def _loaded_series(self) -> list[str]:
        raise NotImplementedError

    def _loadings_at(
        self, params: PyTree, rng: np.random.Generator | None = None
    ) -> tuple[ByLoading, ByLoading]:
        """The smoothed means and variances, at these constrained parameters.

        `rng` is for a draw of anything else that the estimation took as known.
        """
        raise NotImplementedError

    def _objectives_at(self, raw: PyTree) -> Float[np.ndarray, " #series"]:
        """What the fit maximised; by series, if each has parameters of its own."""
        raise NotImplementedError

    def _date_profiles(self, name: str) -> dict[str, DateProfile]:
        """By series, or under `ALL`."""
        raise NotImplementedError

    @cached_property
    def _smoothed_loadings(self) -> tuple[ByLoading, ByLoading]:
        self._require_unchanged()
        return self._loadings_at(self.maximum.params)

    @cached_property
    def _profiles(self) -> dict[str, dict[str, DateProfile]]:
        self._require_unchanged()
        return {name: self._date_profiles(name) for name in self._dates}

    @property
    def _dates(self) -> tuple[str, ...]:
        return self.likelihood.structure.traits.dates

    @property
    def _n_dates(self) -> int:
        params = self.maximum.params["dynamics"] | self.maximum.params.get("shared", {})
        return sum(np.size(params[name]) for name in self._dates)

    def _date_name(self, parameter: str | None) -> str:
        if not self._dates:
            raise InputError("These dynamics estimate no date. `UnknownBreak()` does.")
        return one_of("parameter", parameter or self._dates[0], self._dates)

    def _date_tables(self, series: list[str]) -> list[Table]:
        """For a command."""
        if not self._dates:
            return []
        table = self.break_dates()
        table = table[table.index.isin([*series, ALL])].reset_index()
        return [Table("breaks", "The break's date, with its 95% confidence set", table)]

    def _by_loading(self, mean: ByLoading, variance: ByLoading, coverage: float) -> pd.DataFrame:
        levels = [self.model.factor_names, self._loaded_series, self.index]
        index = pd.MultiIndex.from_product(levels, names=["factor", "series", "date"])
        sd = np.sqrt(np.maximum(variance.ravel(), 0))
        return normal_forecast(mean.ravel(), sd, index, coverage)

    @cached_property
    def _last_errors(self) -> dict[Resampling, ByLoading]:
        return {}

    def _square_errors(self, how: Resampling) -> ByLoading:
        if how not in self._last_errors:
            self._last_errors.clear()
            drawn = self._weighted_draws if how.method == "delta" else self._plausible_refits
            with traced_once():
                draws, weights = drawn(how)
                draws = self._with_dates(draws, how.seed)
                self._last_errors[how] = self._averaged(draws, weights / weights.sum(0), how.seed)
        return self._last_errors[how]

    def _averaged(
        self, draws: list[PyTree], weights: Float[np.ndarray, "draws #series"], seed: int
    ) -> ByLoading:
        centre = self._smoothed_loadings[0]
        total = np.zeros(())

        def term(i: int) -> ByLoading:
            rng = np.random.default_rng([seed, 3, i])
            mean, variance = self._loadings_at(constrained(draws[i]), rng)
            weight = weights[i, :, None]
            return weight * np.where(weight > 0, variance + (mean - centre) ** 2, 0)

        # In turns, so that the sum has one order and memory does not grow with the draws.
        threads = self.likelihood.threads
        with progress_bar("Bands", len(draws), delay=PATIENCE) as advance:
            for turn in np.array_split(np.arange(len(draws)), -(-len(draws) // (2 * threads))):
                terms = dict(on_threads({i: partial(term, i) for i in turn}, threads))
                total = sum((terms[i] for i in turn), total)
                advance(len(turn))
        if not np.isfinite(total).all():
            raise InputError(
                "The loadings are not finite at parameters near the estimates. Constrain the law's "
                'parameters, or use parameters="known".'
            )
        return total

    def _weighted_draws(
        self, how: Resampling
    ) -> tuple[list[PyTree], Float[np.ndarray, "draws #series"]]:
        """Normal draws are weighted by their likelihood over their density: importance sampling.

        A variance's likelihood is far from symmetric, and would get draws that the data rule out.
        """
        draws = self._inference.normal_draws(how.draws, how.seed)
        peak = self.maximum.raw
        highest = self._objectives_at(peak)

        def toward(raw: PyTree, share: float) -> PyTree:
            return jax.tree.map(lambda x, y: x + share * (y - x), peak, raw)

        def log_weight(raw: PyTree) -> Float[np.ndarray, " #series"]:
            there, ahead, behind = (
                self._objectives_at(toward(raw, share)) - highest
                for share in (_WIDER, _NEAR, -_NEAR)
            )
            slope = (ahead - behind) / (2 * _NEAR)
            return there - _WIDER * slope - (ahead + behind) / (2 * _NEAR**2)

        tasks = {i: partial(log_weight, raw) for i, raw in enumerate(draws)}
        found = dict(on_threads(tasks, self.likelihood.threads))
        logs = np.nan_to_num([found[i] for i in tasks], nan=-np.inf)
        weights = np.exp(np.minimum(logs - np.quantile(logs, _CAPPED, axis=0, method="higher"), 0))
        return [toward(raw, _WIDER) for raw in draws], weights

    def _plausible_refits(
        self, how: Resampling
    ) -> tuple[list[PyTree], Float[np.ndarray, "draws #series"]]:
        """The bootstrap's estimates, without those that a likelihood-ratio test clearly rejects.

        A simulated sample may have next to no jump, or never switch, where the data plainly do.
        """
        draws = self._with_dates(self._parameter_draws(how), None)
        highest = self._objectives_at(self.maximum.raw)
        ratios = np.array([2 * (highest - self._objectives_at(raw)) for raw in draws])
        ratios = np.nan_to_num(ratios, nan=np.inf)
        limit = scipy.special.chdtri(self._inference.count / len(highest), _REJECTED)
        least = np.quantile(ratios, 1 - _CAPPED, axis=0, method="lower")
        return draws, 1.0 * (ratios <= np.maximum(limit, least))

    def _parameter_draws(self, how: Resampling) -> list[PyTree]:
        draws = super()._parameter_draws(how)
        return self._with_dates(draws, how.seed)

    def _with_dates(self, draws: list[Any], seed: int | None) -> list[Any]:
        """With each date drawn by its likelihood, or without a seed at its estimate."""
        time = self.sample.periods().time
        for number, name in enumerate(self._dates):
            part = "dynamics" if name in self.maximum.raw["dynamics"] else "shared"
            node = self.maximum.raw[part][name]
            nodes = [node] * len(draws)
            if seed is not None:
                rng = np.random.default_rng([seed, 2, number])
                rows = [profile.drawn(rng, len(draws)) for profile in self._profiles[name].values()]
                nodes = [node.at(own.reshape(node.raw.shape)) for own in time[np.array(rows)].T]
            draws = [
                raw | {part: raw[part] | {name: own}} for raw, own in zip(draws, nodes, strict=True)
            ]
        return draws
