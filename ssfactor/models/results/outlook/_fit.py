"""What a fit of a panel says in published units: joint paths and scenarios."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from ssfactor.compiling import traced_once
from ssfactor.data import (
    DRAWS,
    Data,
    Names,
    Prediction,
    Window,
    one_of,
    whole_number,
)
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._cells import Cells
from ssfactor.models.results._fit import StateSpaceFit
from ssfactor.models.results._intervals import Resampling
from ssfactor.models.results.outlook._assumptions import (
    AddFactors,
    Assumptions,
)
from ssfactor.models.results.outlook._drawing import Drawing
from ssfactor.models.results.outlook._outlook import Outlook
from ssfactor.models.results.outlook._paths import Source
from ssfactor.models.results.outlook._question import Asked, streams
from ssfactor.models.results.outlook._reasons import Reasons


@dataclass(frozen=True, eq=False, repr=False)
class OutlookFit(Reasons, StateSpaceFit):
    """The part of a `PanelFit` that works in the units that its series are published in."""

    sample: Sample

    def outlook(
        self,
        steps: int = 12,
        *,
        series: Names | None = None,
        draws: int = 2000,
        seed: int = 0,
        given: Assumptions | None = None,
        add_factors: AddFactors | None = None,
        regressors: Data | None = None,
        parameters: Literal["known", "delta", "bootstrap"] = "known",
        parameter_draws: int = 100,
    ) -> Outlook:
        """Joint paths, from each series' first unpublished period on.

        They honour every published level.

        Args:
            steps: The periods after the panel's last. A slow series has those of its own periods
                that end by then, and at least its first unpublished one.
            series: One name or a list; by default all.
            draws: The number of paths.
            seed: Of their random numbers.
            given: A scenario, about any series and dates: a table of levels by date and series in
                which NaN is free, a `Given`, or a list of those.
            add_factors: Judgements that shift the forecast: a table of amounts in levels, an
                `AddFactor`, or a list of those. A scenario holds after them.
            regressors: Future values of the model's regressors, as for `with_regressors`.
            parameters: "known" treats the estimates as the truth. "delta" draws parameters from
                their asymptotic normal law, and "bootstrap" from a parametric bootstrap.
            parameter_draws: How many draws the paths are divided among. Each costs a filter run.
                With laws of noise, each also has its own future of the variances.

        Raises:
            InputError: If the scenario contradicts itself or the data, a regressor lacks future
                values, or the paths would not fit in memory.
        """
        asked = Asked.of(self.sample.panel, steps, series, draws, seed, given, add_factors)
        fit = self if regressors is None else self.with_regressors(regressors)
        fit._require_answerable(asked)
        fits = []
        if one_of("parameters", parameters, ("known", "delta", "bootstrap")) != "known":
            how = Resampling(
                parameters, draws=whole_number("parameter_draws", parameter_draws, 19), seed=seed
            )
            fits = [fit._at(raw) for raw in self._parameter_draws(how)[:draws]]
        elif self._has_noise:
            fits = [fit] * min(whole_number("parameter_draws", parameter_draws), draws)
        with traced_once():
            others = list(map(type(fit)._cells_ahead, fits, streams(asked.seed, len(fits))))
        outlook = asked.answered(fit._cells, self._path_freedom, others)
        self._cautions(list(asked.ends))
        return outlook

    def with_regressors(self, regressors: Data) -> Self:
        """This fit with more values of its regressors or drivers, such as those of coming periods.

        `regressors` is a table by date, or an array whose rows follow the last ones known.
        """
        fit = self._on(self.sample.with_regressors(regressors))
        unchanged = fit.loglik == self.loglik
        return dataclasses.replace(fit, estimated_from=self.estimated_from) if unchanged else fit

    @property
    def _freedom(self) -> float:
        """The degrees of freedom of the forecasts' Student t law; infinite for a normal one."""
        return np.inf

    @property
    def _path_freedom(self) -> float:
        """The same for the paths of an outlook."""
        return self._freedom

    @property
    def _has_noise(self) -> bool:
        """Whether its future variances are uncertain, and can be simulated."""
        return False

    def _cells_ahead(self, stream: Any) -> Cells:
        """Its cells, with any such variances drawn by this key's data; for None, at their mean."""
        return self._cells

    def _require_answerable(self, asked: Asked) -> None:
        """Refuse a question that the model cannot answer, or warn of what it leaves out."""

    def _drawn_prediction(self, window: Window, target: str, horizon: int) -> Prediction:
        """A backtest's outcome in published units. All horizons are read from the same paths."""
        origin = self.sample.panel.series(target).row_of(window.origin)

        def drawn(_: object) -> Source:
            ends = {target: origin + max(window.horizons) + 1}
            drawing = Drawing(self._cells, ends, DRAWS, window.draw_seed, self._path_freedom)
            return Source(drawing, drawing.run())

        values = window.once((self, target, "paths"), drawn).outcomes(window, target, horizon)
        return Prediction.from_draws(values)
