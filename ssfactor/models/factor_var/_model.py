"""The model of a whole panel."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from ssfactor.data import (
    Data,
    Names,
    Panel,
    Prediction,
    Window,
    as_panel,
    fingerprint,
    months_in_period,
    whole_number,
)
from ssfactor.errors import ConvergenceWarning, InputError, warn
from ssfactor.limits import require_memory
from ssfactor.models.factor_var._constants import Constants
from ssfactor.models.factor_var._estimate import Shape, estimate, rows_for
from ssfactor.models.factor_var._fit import FactorVARFit
from ssfactor.models.factor_var._responses import OTHERS, Ordering
from ssfactor.models.factor_var._sample import VARSample, sample_of
from ssfactor.models.frame._settings import Settings
from ssfactor.models.frame._solver import Progress
from ssfactor.progress import PATIENCE, progress_bar

_MAX_ITERATIONS = 5000


def _numbers(given: Mapping[Any, float] | pd.Series | None) -> dict[str, float]:
    if not isinstance(given, Mapping | pd.Series | None):
        raise InputError(f"Expected a number for each series, by name; not {given!r}.")
    numbers = {} if given is None else dict(given)
    for name, value in numbers.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The value for {name!r} must be a finite number, not {value!r}.")
    return {str(name): float(value) for name, value in numbers.items()}


def _sums(given: Mapping[Any, Any] | None) -> dict[str, dict[str, float]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"`identities` maps each series to its parts; not {given!r}.")
    sums = {}
    for name, parts in (given or {}).items():
        is_list = isinstance(parts, list | tuple)
        if not (is_list or isinstance(parts, Mapping | pd.Series)):
            raise InputError(f"The identity for {name!r} needs a list of names, or their weights.")
        weights = _numbers(dict.fromkeys(map(str, parts), 1) if is_list else parts)
        sums[str(name)] = {part: weight for part, weight in weights.items() if weight}
        if not sums[str(name)]:
            raise InputError(f"The identity for {name!r} has no parts.")
    return sums


def _entries(given: Any) -> tuple[str, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return () if given is None else (OTHERS if given is ... else str(given),)
    return tuple(name for entry in given for name in _entries(entry))


def _labels(given: Mapping[Any, Any] | pd.Series | None) -> dict[str, str]:
    if not isinstance(given, Mapping | pd.Series | None):
        raise InputError(f"`groups` maps each series to its group; not {given!r}.")
    return {} if given is None else {str(name): str(group) for name, group in given.items()}


class FactorVAR(Settings):
    """One VAR for all the series of a panel. It needs no settings and no target.

    Each series has its own lags and a reduced-rank regression on all the others, about a moving
    trend, with changing volatility and outliers. The data choose each equation's shrinkage.

    The trend of a spread is constant, and that of a differenced series is zero if its mean is
    within two standard errors of zero. A persistent level is not clipped in its own equation. A
    shock that a quarter of the series share enters a slow series in full, and a lone outlier does
    not.

    An identity has up to 16 series, and must hold to the published digits in nine periods of ten. A
    stable spread rejects a unit root at 1%. Gaps in the last 24 periods are estimated from all the
    data, and earlier ones from their own and earlier periods. Paths share 100 draws of the
    coefficients, and their shocks come in pairs of opposite signs.

    Args:
        n_factors: The rank of that regression.
        lags: By default a year of them, and at least two.
        room: How many further principal components each equation may use, with their own prior.
        identities: For some series, the parts that their levels are the sums of: a list of names,
            or a weight for each name.
        find_identities: Whether to search the levels for exact identities and stable spreads.
        floors: For some series, a level that no path goes below.
        anchors: For some series, the trend after the sample. It is a level, or for codes 5 and 6
            growth in per cent a year. A series of code 2 is then modelled in levels.
        ordering: Series or groups, slow before fast, which identifies the shocks. `...` stands for
            all the other series, which by default come last.
        groups: Each series' group, for the ordering.
    """

    n_factors: int = 4
    lags: int | None = None
    room: int = 32
    identities: dict[str, dict[str, float]] = eqx.field(default=None, converter=_sums)
    find_identities: bool = True
    floors: dict[str, float] = eqx.field(default=None, converter=_numbers)
    anchors: dict[str, float] = eqx.field(default=None, converter=_numbers)
    ordering: tuple[str, ...] = eqx.field(default=(), converter=_entries)
    groups: dict[str, str] = eqx.field(default=None, converter=_labels)

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        whole_number("room", self.room, 0)
        whole_number("lags", 1 if self.lags is None else self.lags)

    @classmethod
    def option_names(cls) -> list[str]:
        """A command's --groups is another model's."""
        return [name for name in super().option_names() if name not in ("groups", "ordering")]

    def among(self, names: Collection[str]) -> Self:
        """The model for a panel of these series, without its ordering or what others concern."""
        sums = {x: parts for x, parts in self.identities.items() if {x, *parts} <= set(names)}
        floors, anchors = (
            {x: value for x, value in own.items() if x in names}
            for own in (self.floors, self.anchors)
        )
        changes = {"identities": sums, "floors": floors, "anchors": anchors, "ordering": ()}
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def options(self) -> dict[str, Any]:
        usual = Settings.options(type(self)())
        options = super().options()
        options.pop("groups")
        return {key: x for key, x in options.items() if key == "factors" or x != usual.get(key)}

    def arguments(
        self, targets: str | Sequence[str] | None, horizon: int, outcome: str | None
    ) -> dict[str, Any]:
        """The arguments of `fit`, besides the data, that lead to such a forecast."""
        return {"targets": targets}

    def fit(
        self,
        data: Data,
        targets: Names | None = None,
        *,
        seed: int = 0,
        max_iterations: int = _MAX_ITERATIONS,
        progress: Progress = None,
    ) -> FactorVARFit:
        """Estimate the model. A fit that does not converge says so, with a warning.

        Args:
            data: A `Panel`, or a table or array that is already stationary.
            targets: The series that the fit forecasts unless asked for others; by default all.
            seed: Of the draws behind the intervals of `forecast`. The estimates use none.
            max_iterations: The most steps of L-BFGS.
            progress: Called with a description of each stage.

        Raises:
            InputError: If the sample is too short or too large, a series is constant, empty or
                infinite, or a setting contradicts the data.
        """
        panel = as_panel(data)
        names = panel.names if targets is None else panel.resolve(targets)
        target = names if targets is None or pd.api.types.is_list_like(targets) else names[0]
        if progress:
            progress("Choosing each equation's shrinkage (L-BFGS)")
        with progress_bar("Fitting FactorVAR", None, progress is None, PATIENCE):
            fit = self._fit(panel, 0, whole_number("max_iterations", max_iterations, 0))
        if not fit.converged:
            warn(f"The fit did not converge. {fit.status.message}", ConvergenceWarning)
        return dataclasses.replace(fit, target=target, seed=whole_number("seed", seed, 0))

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast. All targets and horizons share one fit, and its paths.

        Args:
            window: The data up to the origin.
            target: The series to forecast.
            horizon: The periods ahead.
        """
        source = window.whole or window
        fit = source.once(fingerprint(self), lambda earlier: self._in_window(source, earlier))
        prediction = fit._prediction(window, target, horizon)
        return dataclasses.replace(
            prediction, problem=None if fit.converged else fit.status.message
        )

    def _in_window(self, window: Window, earlier: FactorVARFit | None) -> FactorVARFit:
        count = rows_for(window.longest)
        if earlier is None or window.refit or not earlier.converged:
            return self._fit(window.panel, count, _MAX_ITERATIONS)
        return earlier._on(dataclasses.replace(earlier.sample, panel=window.panel), count)

    def _fit(self, panel: Panel, count: int, max_iterations: int) -> FactorVARFit:
        months = months_in_period(panel.with_history().index)
        shape = self._shape(panel, months)
        constants = Constants().every(months)
        count = max(count, rows_for(len(panel.index)))
        _require_room(panel, shape, count)
        sample: VARSample = sample_of(
            panel, constants, self.identities, self.find_identities, self.floors, self.anchors
        )
        Ordering(sample, self.ordering, self.groups)
        found = estimate(sample, constants, shape, count, max_iterations)
        return FactorVARFit(self, sample, found, sample.series, rows=count)

    def _shape(self, panel: Panel, months: int) -> Shape:
        """Others enter by their means over the last period, quarter and year (Corsi, 2009)."""
        lags = self.lags or max(12 // months, 2)
        lengths = np.unique(np.minimum([1, max(3 // months, 1), lags], lags))[:, None]
        series = len(panel.names)
        rank = min(self.n_factors, max(series // 2, 1))
        room = min(self.room, series * len(lengths))
        return Shape((np.arange(lags) < lengths) / lengths, rank, room)


def _require_room(panel: Panel, shape: Shape, rows: int) -> None:
    series = len(panel.names)
    slow = int((panel.spans > 1).sum())
    averages, lags = shape.averages.shape
    size = lags + 1 + averages * shape.rank + shape.room
    numbers = 40 * rows * series + 12 * series * size**2 + 10 * series**2
    numbers += 4 * min(rows, averages * series) ** 2 + 3 * slow * size * (rows + series)
    require_memory(numbers, f"Fitting FactorVAR to {series} series over {len(panel.index)} periods")
