"""The work of a backtest: every model, target and horizon at a block of consecutive origins."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from ssfactor.data import Panel, Prediction, Window, listing, outcomes, usable_series
from ssfactor.errors import DataWarning, ForkError, InputError
from ssfactor.forecasting._recording import recorded_warnings
from ssfactor.forecasting._scores import checked_quantiles

OK = "ok"
NOT_CONVERGED = "not converged"


@runtime_checkable
class Forecaster(Protocol):
    """Anything with this one method can enter a backtest."""

    def forecast_window(self, window: Window, target: str, horizon: int) -> float | Prediction:
        """Forecast the target's outcome, `horizon` periods after the window's last."""
        ...


@dataclass(frozen=True, eq=False)
class Experiment:
    models: dict[str, Forecaster]
    panel: Panel
    targets: tuple[str, ...]
    horizons: tuple[int, ...]
    origins: range  # positions in the panel's index
    window: int | None
    outcome: str
    seed: int
    refit_every: int = 1

    def cells(self, origins: range) -> set[tuple[str, str, int, int]]:
        """The model, target, horizon and origin of each row that `run` gives."""
        return set(itertools.product(self.models, self.targets, self.horizons, origins))

    def run(self, origins: range, advance: Callable[[int], None] | None = None) -> dict[str, Any]:
        """Rows of results and the data warnings, as JSON values. The first window starts cold."""
        rows: list[dict[str, Any]] = []
        with recorded_warnings() as caught:
            window = None
            for origin in origins:
                window = self._window(origin, window)
                rows += self._rows(window, origin)
                if advance:
                    advance(1)
        # Each row has its own status, which says what a ConvergenceWarning would.
        notes = (str(warning) for warning in caught if type(warning) is DataWarning)
        return {"rows": rows, "warnings": list(dict.fromkeys(notes))}

    def described(self, in_full: bool) -> Any:
        """The data, for the settings."""
        return self.panel

    def with_actuals(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table of `run`'s rows, with their outcomes."""
        table = table.assign(actual=float("nan"))
        for horizon in self.horizons:
            known = outcomes(self.panel, self.targets, horizon, self.outcome)
            cells = table[table["horizon"] == horizon]
            table.loc[cells.index, "actual"] = known.to_numpy()[
                cells["origin"], known.columns.get_indexer(cells["target"])
            ]
        return table

    def _window(self, origin: int, previous: Window | None) -> Window:
        index = self.panel.index
        first = 0 if self.window is None else origin - self.window + 1
        panel = self.panel.between(index[first], index[origin])
        return self._window_of(panel, origin, previous, first)

    def _window_of(
        self, panel: Panel, origin: int, previous: Window | None, first: int = 0
    ) -> Window:
        usable = {*usable_series(panel.stationary(), panel.spans.to_numpy()), *self.targets}
        unusable = [name for name in panel.names if name not in usable]
        if unusable:
            names = listing(map(repr, unusable))
            message = f"Left out of the windows in which they are constant or too short: {names}."
            warnings.warn(message, DataWarning, stacklevel=1)
            panel = panel.drop(unusable)
        is_same = previous is not None and previous.panel.codes.equals(panel.codes)
        earlier = previous.hand_over() if previous and is_same else {}
        longest = self.window or self.origins[-1] + 1
        return Window(
            panel,
            self.targets,
            self.horizons,
            self.outcome,
            longest,
            self.seed,
            earlier,
            skipped=first,
            refit_every=min(self.refit_every, len(self.origins)),
            refit=self.origins.index(origin) % self.refit_every == 0,
        )

    def _rows(self, window: Window, origin: int) -> Iterator[dict[str, Any]]:
        for name, model in self.models.items():
            for target in self.targets:
                for horizon in self.horizons:
                    cell = {"model": name, "target": target, "horizon": horizon, "origin": origin}
                    yield cell | attempt(model, window, target, horizon)


def as_prediction(answer: float | Prediction) -> Prediction:
    return answer if isinstance(answer, Prediction) else Prediction(float(answer))


def attempt(model: Forecaster, window: Window, target: str, horizon: int) -> dict[str, Any]:
    try:
        answer = as_prediction(model.forecast_window(window, target, horizon))
        mean = float(answer.mean)
        sd = None if answer.sd is None else float(answer.sd)
        choices = {str(name): float(value) for name, value in answer.choices.items()}
        if not all(map(math.isfinite, (mean, sd or 0, *choices.values()))):
            raise InputError("The forecast is not finite.")
        law = {} if answer.quantiles is None else {"quantiles": checked_quantiles(answer.quantiles)}
        if sd is not None and sd < 0:
            raise InputError("The forecast's standard deviation is negative.")
    except ForkError:  # which is no fault of this window, and would fail every other
        raise
    except Exception as error:  # one window's failure, whatever it is, must not end a long run
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return failure(cause)
    status = OK if answer.problem is None else f"{NOT_CONVERGED}: {answer.problem}"
    return {"forecast": mean, "sd": sd, "status": status, "choices": choices} | law


def failure(cause: str) -> dict[str, Any]:
    return {"forecast": None, "sd": None, "status": f"failed: {cause}", "choices": {}}
