"""A fitted model of a whole panel."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ssfactor.data import (
    UNITS,
    Names,
    Prediction,
    Units,
    Window,
    located,
    one_of,
    warn_of_recent_jumps,
)
from ssfactor.errors import InputError
from ssfactor.models.factor_var._drawing import VARDrawing
from ssfactor.models.factor_var._findings import Findings
from ssfactor.models.factor_var._sample import VARSample
from ssfactor.models.results._news import News, settled, shared_out
from ssfactor.models.results.outlook._assumptions import AddFactors, Assumptions, Request
from ssfactor.models.results.outlook._decomposition import Trends
from ssfactor.models.results.outlook._outlook import Outlook
from ssfactor.models.results.outlook._paths import Source
from ssfactor.models.results.outlook._question import Asked
from ssfactor.models.results.outlook._revision import Revision
from ssfactor.models.results.outlook._tracks import periods_within
from ssfactor.saving import Saveable

_DRAWS = 2000  # behind the intervals of a forecast
_BACKTEST_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class FactorVARFit(Findings, Saveable):
    """A fitted `FactorVAR`.

    In `forecast`, `nowcast` and a backtest, `mean` is the figure on the central path, which has
    no more shocks. The sd and the interval come from paths as in `outlook`.
    """

    def outlook(
        self,
        steps: int = 12,
        *,
        series: Names | None = None,
        draws: int = 2000,
        seed: int = 0,
        given: Assumptions | None = None,
        shocks: Names | None = None,
        add_factors: AddFactors | None = None,
    ) -> Outlook:
        """Joint paths, from each series' first unpublished period on.

        They carry the uncertainty of the shocks, their volatility and outliers, the trends and
        the coefficients. Every path keeps the identities and the floors.

        Args:
            steps: The periods after the panel's last.
            series: One name or a list; by default all.
            draws: The number of paths.
            seed: Of their random numbers.
            given: A scenario, about any series and dates: a table of levels by date and series in
                which NaN is free, a `Given`, or a list of those.
            shocks: The series or groups whose shocks deliver it, which the model's `ordering`
                identifies. By default all shocks do, so the paths show what usually goes with it.
            add_factors: Judgements that shift the forecast: a table of amounts in levels, an
                `AddFactor`, or a list of those. Only a series that an identity derives responds.

        Raises:
            InputError: If the scenario contradicts itself or the data, the shocks cannot deliver
                it, or the paths would not fit in memory.
        """
        asked = Asked.of(self.sample.panel, steps, series, draws, seed, given, add_factors)
        impacts = None
        if shocks is not None:
            if given is None:
                raise InputError("`shocks` says what delivers a scenario, so it needs `given`.")
            impacts = self._ordering.impacts(self.estimate.shocks.correlation, self._shocks(shocks))
        source = self._source(
            asked.ends,
            asked.count,
            asked.seed,
            assumed=asked.assumed,
            added=asked.added,
            shocks=impacts,
        )
        self._cautions(list(asked.ends))
        return Outlook(source)

    def with_regressors(self, regressors: Any) -> NoReturn:  # type: ignore[override]
        raise InputError("FactorVAR has no regressors. Add them to the panel, and use `given`.")

    @property
    def _n_states(self) -> int:  # type: ignore[override]
        return 0

    def _cautions(self, names: Sequence[str]) -> None:  # type: ignore[override]
        warn_of_recent_jumps(self.sample.panel, names)

    def _on(self, sample: VARSample, count: int = 0) -> Self:
        for name in np.array(sample.series)[np.isinf(sample.values).any(0)][:1]:
            raise InputError(f"{str(name)!r} has an infinite value.")
        return dataclasses.replace(self, sample=sample, rows=max(count, self.rows))

    _unvalued = _on

    def _source(self, ends: dict[str, int], count: int, seed: int, **more: Any) -> Source:
        cells: Any = self._cells  # which answers as the cells of a state-space fit do
        drawing = VARDrawing(cells, ends, count, seed, np.inf, **more)
        return Source(drawing, drawing.run())

    def _table(
        self, name: str, first: int, end: int, units: Units, coverage: float
    ) -> pd.DataFrame:
        own = self.sample.panel.series(name)
        dates = own.dates(end)
        if one_of("units", units, UNITS) == "q4q4":  # at least the first year is finished
            end = max(end, located(own, dates[first], None, units)[0] + 1)
        source = self._source(
            {name: end}, 1 + _DRAWS, self.seed, reach={name: first}, is_centred=True
        )
        paths = source.paths(name, units, None, dates[first])
        if units != "q4q4":
            paths = paths._replace(values=paths.values[:, : end - first])
        source.warn_of_zeros([paths])
        table = paths._replace(values=paths.values[1:]).summary(coverage)
        return table.assign(mean=paths.values[0]).drop(columns="median")

    def _central(self, request: Request) -> float:
        return self._figures(request, 1, 0).item()

    def _figures(self, request: Request, count: int, seed: int, rows: int = 0) -> np.ndarray:
        """One figure on the central path and then on others, which span at least so many rows."""
        name, period = request[:2]
        end = max(period + 1, periods_within(self.sample.panel, name, rows))
        source = self._source({name: end}, count, seed, reach={name: period}, is_centred=True)
        track = source.drawn.tracks[name]
        return track.figure(request.figure(track), source.drawn.cells[name])

    def _revision(self, newer: Self, request: Request) -> Revision:
        """What floors and identities add is shared among the releases."""
        found = super()._revision(newer, request)
        before = self._central(request)
        after = newer._central(request)
        if len(found.releases):
            releases = settled(found.releases, after - before - found.revisions)
            return dataclasses.replace(found, before=before, after=after, releases=releases)
        revised = (
            pd.Series(shared_out(found.revised.to_numpy(), after - before), found.revised.index)
            if len(found.revised)
            else found.revised
        )
        return Revision(before, after, after - before, found.releases, revised.rename("impact"))

    def _decomposition(self, request: Request) -> tuple[float, np.ndarray]:
        trend, impacts = super()._decomposition(request)
        return trend, shared_out(impacts, self._central(request) - trend)

    def _news(self, newer: Self, name: str, row: int) -> News:
        period = periods_within(newer.sample.panel, name, row)
        return self._revision(newer, Request(name, period, "stationary", None))

    def _trends(self) -> Trends:
        return Trends(
            np.asarray(self._cells.path(0).trend)[len(self.index), : len(self.sample.series)]
        )

    def _prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        names = window.targets if window.whole is None else (target,)

        def drawn(_: object) -> Source:
            origins = {name: self.sample.panel.series(name).row_of(window.origin) for name in names}
            ends = {name: row + max(window.horizons) + 1 for name, row in origins.items()}
            count = 1 + _BACKTEST_DRAWS
            return self._source(ends, count, window.draw_seed, reach=origins, is_centred=True)

        values = window.once((id(self), names, "paths"), drawn).outcomes(window, target, horizon)
        return dataclasses.replace(Prediction.from_draws(values[1:]), mean=float(values[0]))
