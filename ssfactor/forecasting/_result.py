"""The forecasts of a backtest, and how accurate they were."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ssfactor import plotting
from ssfactor.data import listing, one_of, probabilities_in, tail_probability, whole_number
from ssfactor.errors import DataWarning, InputError, warn
from ssfactor.forecasting._accuracy_tests import ample_windows
from ssfactor.forecasting._comparison import Cell, comparison, confidence_sets, nested_comparison
from ssfactor.forecasting._experiment import NOT_CONVERGED, OK
from ssfactor.forecasting._scores import by_quantile, scores
from ssfactor.forecasting._tables import FORMATS, starred_table
from ssfactor.saving import Saveable
from ssfactor.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CELL = ["model", "target", "horizon"]
_ENOUGH = 0.9  # of the windows, for a verdict on a model
_LOSSES = {"squared": np.square, "absolute": np.abs}
_TESTS = {"giacomini-white": "gw_pvalue", "diebold-mariano": "dm_pvalue", "fixed-b": "fb_pvalue"}


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(Saveable):
    """Measures use the forecasts whose status is "ok" and whose outcome is known.

    Attributes:
        records: A row for each forecast, with its `sd` and `choices` too, and `quantiles` (the
            probabilities, and the values) if any model gave them. With vintages or mixed
            frequencies, `published` is the target's last period that was known.
        settings: A description of the call, with a digest of its data.
    """

    records: pd.DataFrame
    settings: dict[str, Any]
    _lenient: bool = False

    @property
    def forecasts(self) -> pd.DataFrame:
        """Columns: model, target, horizon, origin, forecast, actual, status.

        With vintages or mixed frequencies, the target's `period` follows the origin.
        """
        period = ["period"] * ("period" in self.records)
        return self.records[[*_CELL, "origin", *period, "forecast", "actual", "status"]].copy()

    @property
    def problems(self) -> pd.DataFrame:
        """The forecasts that failed or did not converge; `status` gives the cause."""
        return self.forecasts[self.records["status"] != OK]

    @property
    def choices(self) -> pd.DataFrame:
        """What the models chose in each window, such as lag orders and numbers of factors."""
        index = pd.MultiIndex.from_frame(self.records[[*_CELL, "origin"]])
        return pd.DataFrame(self.records["choices"].tolist(), index)

    def between(self, start: Any = None, end: Any = None) -> "BacktestResult":
        """The result for the origins from `start` to `end`, both included.

        Raises:
            InputError: If no origin lies between them.
        """
        origins = self.records["origin"]
        dates = pd.Index(origins.drop_duplicates().sort_values())
        try:
            kept = origins.isin(dates[dates.slice_indexer(start, end)])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{start!r} to {end!r} is not a span of origins.") from error
        if not kept.any():
            raise InputError(
                f"No origin lies from {start} to {end}: they run from {dates[0]} to {dates[-1]}."
            )
        return dataclasses.replace(self, records=self.records[kept])

    def with_unconverged(self) -> "BacktestResult":
        """The result in which forecasts from fits that did not converge count too."""
        return dataclasses.replace(self, _lenient=True)

    def errors(self) -> pd.DataFrame:
        """Actual less forecast.

        Returns:
            By target, horizon and origin, a column for each model.
        """
        rows = self.records.assign(error=self._errors())
        table = rows.pivot(index=["target", "horizon", "origin"], columns="model", values="error")
        order = pd.MultiIndex.from_frame(rows[["target", "horizon", "origin"]].drop_duplicates())
        return table.reindex(index=order, columns=pd.Index(rows["model"].unique(), name="model"))

    def accuracy(self, coverage: float = 0.95) -> pd.DataFrame:
        """Each model's measures of accuracy.

        `coverage` is the share of outcomes inside the intervals. The CRPS is in the outcome's
        units, and lower is better. Both are NaN for a model with neither an sd nor quantiles.

        Args:
            coverage: The probability of the central intervals.

        Returns:
            By model, target and horizon: `msfe`, `rmse`, `mae`, `median_ae`, `coverage`, `windows`
            and `crps`.
        """
        errors = self._errors()
        rows = self.records[_CELL].assign(
            size=errors.abs(), square=errors**2, **scores(self.records, errors, coverage)
        )
        groups = rows.groupby(_CELL, sort=False)
        table = groups.agg(
            msfe=("square", "mean"),
            mae=("size", "mean"),
            median_ae=("size", "median"),
            coverage=("inside", "mean"),
            windows=("size", "count"),
            crps=("crps", "mean"),
        )
        table.insert(1, "rmse", np.sqrt(table["msfe"]))
        return table

    def calibration(
        self, probabilities: float | Iterable[float] = (0.05, 0.25, 0.5, 0.75, 0.95)
    ) -> pd.DataFrame:
        """How good each quantile of the forecasts' distributions was.

        Args:
            probabilities: Those of the quantiles.

        Returns:
            By model, target, horizon and probability: the share of outcomes that fell `below` the
            quantile, which should be its probability, and the mean quantile `score` (the pinball
            loss), which is in the outcome's units and is better when lower. Both are NaN for a
            model with neither an sd nor quantiles.
        """
        levels = probabilities_in(probabilities)
        misses = by_quantile(self.records, self._errors(), levels)
        rows = self.records[_CELL].iloc[np.repeat(np.arange(len(misses)), len(levels))]
        rows = rows.assign(
            probability=np.tile(levels, len(misses)),
            below=np.where(np.isnan(misses), np.nan, misses < 0).ravel(),
            score=(misses * (levels - (misses < 0))).ravel(),
        )
        return rows.groupby([*_CELL, "probability"], sort=False).mean()

    def msfe(self) -> pd.DataFrame:
        """Mean squared forecast errors.

        Returns:
            By target and horizon, a column for each model.
        """
        return (self.errors() ** 2).groupby(level=["target", "horizon"], sort=False).mean()

    def compare(
        self, benchmark: str, loss: Literal["squared", "absolute"] = "squared"
    ) -> pd.DataFrame:
        """Each other model against `benchmark`, on the windows that both have.

        The first two tests have Newey-West errors with h - 1 lags. The fixed-b bandwidth is the
        root of the origins, or 4h if that is more. Every test needs 8 windows, fixed-b 4h, and
        Giacomini-White 10.2h.

        Returns:
            By model, target and horizon: the `ratio` of mean losses (below one beats the
            benchmark), the `windows`, and a `_statistic` and `_pvalue` for the tests `dm`
            (Diebold-Mariano), `gw` (Giacomini-White) and `fb` (fixed-b). Read the last: it keeps
            its size. A test is NaN where the windows are too few for it ever to reject, or the
            losses do not differ.

        Raises:
            InputError: If there is no such model or loss.
        """
        return comparison(self._cells(benchmark), benchmark, _LOSSES[one_of("loss", loss, _LOSSES)])

    def clark_west(self, benchmark: str) -> pd.DataFrame:
        """Whether models that nest `benchmark` improve on it, in squared error.

        Returns:
            By model, target and horizon: `statistic`, and a one-sided `pvalue` that is small if
            what the model adds has predictive power. It means nothing for a model that does not
            nest the benchmark.

        Raises:
            InputError: If there is no such model.
        """
        return nested_comparison(self._cells(benchmark), benchmark)

    def confidence_set(
        self,
        coverage: float = 0.9,
        *,
        loss: Literal["squared", "absolute"] = "squared",
        draws: int = 1999,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The models that cannot be told from the best, on the windows that all have.

        Args:
            coverage: The probability that the set holds the best models.
            loss: The loss that is compared.
            draws: Of the bootstrap.
            seed: Of those draws.

        Returns:
            By model, target and horizon: the mean `loss`, its `pvalue`, and whether it is
            `included`.

        Raises:
            InputError: If the models share too few windows.
        """
        tail_probability(coverage)
        counts = whole_number("draws", draws, 99), whole_number("seed", seed, 0)
        table = confidence_sets(self._cells(), _LOSSES[one_of("loss", loss, _LOSSES)], *counts)
        return table.assign(included=table["pvalue"] > round(1 - coverage, 12))

    def table(
        self,
        benchmark: str,
        format: Literal["text", "csv", "markdown", "latex"] = "text",
        *,
        loss: Literal["squared", "absolute"] = "squared",
        test: Literal[
            "giacomini-white", "diebold-mariano", "fixed-b", "clark-west"
        ] = "giacomini-white",
    ) -> str:
        """The ratios of `compare`, with stars for significance at 10%, 5% and 1%.

        Prefer `test="fixed-b"`, or "clark-west" for models that nest the benchmark. The default
        needs many rolling windows, and gives a `DataWarning` if they are few or expanded. So does a
        ratio that failures leave with under nine tenths of the windows.

        Args:
            benchmark: The model that the others are compared with.
            format: That of the text that is returned.
            loss: The loss that is compared.
            test: The test behind the stars.

        Raises:
            InputError: If there is no such model, format, loss or test.
        """
        one_of("format", format, FORMATS)
        table = self.compare(benchmark, loss)
        if one_of("test", test, [*_TESTS, "clark-west"]) in _TESTS:
            table["pvalue"] = table[_TESTS[test]]
        elif loss == "squared":
            table["pvalue"] = self.clark_west(benchmark)["pvalue"]
        else:
            raise InputError("The Clark-West test is for squared errors only.")
        if test == "giacomini-white":
            self._warn_of_giacomini_white(table)
        if remnants := list(self._remnants(table).values()):
            warn(f"Some ratios say little: {listing(remnants, 4, '; ')}.", DataWarning)
        note = f"Mean {loss} error relative to {benchmark}. "
        name = test if test == "fixed-b" else test.title()
        return starred_table(table, f"{note}Stars: {name} test at 10%, 5% and 1%.", format)

    def plot_cumulative_loss(
        self,
        benchmark: str,
        target: str | None = None,
        horizon: int | None = None,
        *,
        loss: Literal["squared", "absolute"] = "squared",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Each model's summed loss less the benchmark's, by origin: falling lines are beating it.

        `target` and `horizon` default to the backtest's first.
        """
        losses = _LOSSES[one_of("loss", loss, _LOSSES)](self.errors())
        one_of("benchmark", benchmark, list(losses.columns))
        first = losses.index[0]
        cell = first[0] if target is None else target, first[1] if horizon is None else horizon
        if cell not in losses.index.droplevel(2):
            raise InputError(f"The backtest has no forecasts of {cell[0]!r} at horizon {cell[1]}.")
        losses = losses[losses.index.droplevel(2).isin([cell])].droplevel([0, 1])
        gaps = losses.drop(columns=benchmark).sub(losses[benchmark], axis=0).cumsum()
        return plotting.lines(
            gaps,
            f"{cell[0]} at horizon {cell[1]}: cumulative {loss} error less that of {benchmark}",
            ax,
        )

    def summary(self) -> Summary:
        """The span of the backtest, and the accuracy of each model."""
        origins = self.records["origin"]
        facts = {
            "origins": f"{origins.min()} to {origins.max()}",
            "forecasts": len(origins),
            "with problems": len(self.problems),
        }
        return Summary("Backtest", facts, {"Accuracy": self.accuracy()})

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        origins = self.records["origin"]
        return (
            f"BacktestResult({len(origins)} forecasts from {origins.min()} to {origins.max()}, "
            f"{len(self.problems)} with problems)"
        )

    def _warn_of_giacomini_white(self, compared: pd.DataFrame) -> None:
        if self.settings.get("window") is None:
            warn(
                "The Giacomini-White test does not hold for expanding windows. Use "
                'test="fixed-b" (--test fixed-b), or a rolling window.',
                DataWarning,
            )
        fewest = compared["windows"].groupby(["target", "horizon"], sort=False).min()
        short = {
            horizon: f"{count} windows at horizon {horizon}, where it needs {ample}"
            for (target, horizon), count in fewest.items()
            if count < (ample := ample_windows(self._overlap(target, horizon)))
        }
        if short:
            warn(
                f"The Giacomini-White test has {listing(short.values(), 4, '; ')}. It then "
                "rejects seldom or never, so a ratio without stars may still be significant. "
                'Use test="fixed-b" (--test fixed-b).',
                DataWarning,
            )

    def _remnants(self, compared: pd.DataFrame) -> dict[tuple[Any, ...], str]:
        """By model, target and horizon, a note on each comparison that lost too many windows.

        Models fail where forecasts are hard, so the windows that are left flatter them.
        """
        known = self.records.dropna(subset="actual").groupby(["target", "horizon"])["origin"]
        counts = known.nunique()
        return {
            (model, target, horizon): f"{model} is compared in only {windows} of {count} windows "
            f"for {target} at horizon {horizon}"
            for (model, target, horizon), windows in compared["windows"].items()
            if windows < _ENOUGH * (count := counts.get((target, horizon), 0))
        }

    def _cells(self, benchmark: str | None = None) -> list[Cell]:
        errors = self.errors()
        if benchmark is not None and benchmark not in errors.columns:
            raise InputError(
                f"There is no model {benchmark!r}. "
                f"The models are {listing(map(repr, errors.columns))}."
            )
        return [
            Cell(target, horizon, self._overlap(target, horizon), table)
            for (target, horizon), table in errors.groupby(level=["target", "horizon"], sort=False)
        ]

    def _overlap(self, target: Any, horizon: Any) -> int:
        """The origins from a forecast until its outcome is known."""
        if "period" not in self.records:
            return -(-int(horizon) // self.settings.get("every", 1))
        rows = self.records.query("target == @target and horizon == @horizon")
        rows = rows.dropna(subset="period").drop_duplicates("origin")
        known = np.maximum.accumulate([period.ordinal for period in rows["published"]])
        arrivals = np.searchsorted(known, [period.ordinal for period in rows["period"]])
        return int(np.max(arrivals - np.arange(len(rows)), initial=1))

    def _errors(self) -> pd.Series:
        status = self.records["status"]
        counted = (status == OK) | (status.str.startswith(NOT_CONVERGED) & self._lenient)
        return (self.records["actual"] - self.records["forecast"]).where(counted)
