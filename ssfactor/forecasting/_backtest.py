"""`backtest`: forecasts in pseudo real time."""

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal

import pandas as pd

from ssfactor.data import (
    DRAWN_OUTCOMES,
    OUTCOMES,
    Data,
    Figures,
    Names,
    Outcome,
    Panel,
    Timeline,
    Vintages,
    as_panel,
    describe,
    either_name,
    one_of,
    whole_number,
)
from ssfactor.errors import ConvergenceWarning, DataWarning, InputError
from ssfactor.forecasting._checkpoint import Checkpoint
from ssfactor.forecasting._experiment import OK, Experiment, Forecaster
from ssfactor.forecasting._probes import probes
from ssfactor.forecasting._real_time import RELEASES, RealTime
from ssfactor.forecasting._result import BacktestResult
from ssfactor.progress import Shown, progress_bar
from ssfactor.tasks import completed

# Windows start from their predecessor's estimates only within a block of this many origins. That
# makes results independent of the workers, and the block the unit of a checkpoint.
_BLOCK = 20
_MAX_WARNINGS = 5


def backtest(
    models: Mapping[str, Forecaster],
    panel: Data | Mapping[Any, Data] | None = None,
    targets: Names | None = None,
    horizons: int | Iterable[int] = 1,
    *,
    origins: tuple[Any, Any] | None = None,
    window: int | None = None,
    outcome: Outcome = "point",
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Shown = True,
    refit_every: int = 1,
    data: Data | Mapping[Any, Data] | None = None,
    every: int = 1,
    release: Literal["first", "latest"] = "first",
) -> BacktestResult:
    """At each origin, estimate every model from the data up to then, and forecast.

    Origins run in blocks of 20, rounded up to a multiple of `refit_every`. Nothing carries over
    from one block to the next, so results do not depend on the workers or on an interruption. A
    predictor that is constant or too short in a window is left out of it, with a warning. In
    published units, a state-space or iterated forecast comes from 4,000 simulated paths.

    Args:
        models: By name: any model of the library, or any object with a `forecast_window` method.
        panel: A `Panel`, or a table or array that is already stationary. Or vintages: each is then
            an origin, which sees only its own panel.
        targets: One name or a list.
        horizons: One number of periods ahead, or several. With vintages or mixed frequencies they
            are the target's own periods, and 0 is the one in which the origin lies.
        origins: The first and last origin; None for either takes its default. The defaults are
            the end of the first full window (or the middle of the sample, if windows expand),
            and the last origin for which some outcome is known.
        window: The length of a rolling window; None expands from the panel's first period.
        outcome: "point" is the stationary value at the horizon, and "level", "change",
            "annualized" and "yoy" are its figure in those units. "mean-growth" is annualised
            growth up to the horizon. "growth" is that too, less the rate at the origin for a series
            that is differenced twice.
        executor: A Dask client; by default the work is done here.
        checkpoint: A folder that keeps finished work, and from which the same call resumes.
        seed: Of the searches for starting values.
        progress: Whether to show a progress bar in a terminal or notebook; or a function,
            which is called with the number of origins done and their total.
        refit_every: Estimate the state-space models at every so many origins only. In between
            they keep their estimates, and the filter still takes each new row.
        data: The name that `fit` has for `panel`.
        every: Take only every so many origins, from the first.
        release: With vintages, whether an outcome is its first release or the last vintage's.

    Returns:
        Every forecast, with measures and tests of their accuracy. A window that fails is marked and
        warned of, and does not stop the run.

    Raises:
        InputError: If the design does not fit the data, the checkpoint is another experiment's, or
            the scheduler is lost.
    """
    data = either_name("data", data, "panel", panel)
    if data is None or targets is None:
        raise InputError("A backtest needs the data and the targets.")
    source = Vintages.of(data) if isinstance(data, Mapping) else as_panel(data)
    window = None if window is None else whole_number("window", window, 2)
    steps = horizons if isinstance(horizons, Iterable) else [horizons]
    is_ragged = isinstance(source, Vintages) or len(source.aggregation) > 0
    steps = tuple(dict.fromkeys(whole_number("A horizon", h, 1 - is_ragged) for h in steps))
    if isinstance(source, Vintages):
        chosen = _vintage_origins(source, origins)
        first = source[source.index[chosen[0]]]
    else:
        first = source
        chosen = _origins(source, origins, window, max(min(steps, default=1), 1))
    names = first.resolve(targets)
    if not (names and steps):
        raise InputError("A backtest needs at least one target and one horizon.")
    design: Any = (
        _checked_models(models),
        source,
        tuple(dict.fromkeys(names)),
        steps,
        chosen[:: whole_number("every", every)],
        window,
        one_of("outcome", outcome, OUTCOMES),
        whole_number("seed", seed, 0),
        whole_number("refit_every", refit_every),
    )
    for name in names if outcome in DRAWN_OUTCOMES else ():
        Figures(Timeline(first, name, 0, 0), outcome)  # which refuses units that make no sense
    release = one_of("release", release, RELEASES)  # type: ignore[assignment]
    experiment = RealTime(*design, release=release) if is_ragged else Experiment(*design)  # type: ignore[misc]
    settings = _settings(experiment, checkpoint is not None)
    blocks = _run(
        experiment,
        executor,
        None if checkpoint is None else Checkpoint(checkpoint, settings, probes(experiment)),
        progress,
    )
    for note in list(dict.fromkeys(note for block in blocks for note in block["warnings"]))[
        :_MAX_WARNINGS
    ]:
        warnings.warn(note, DataWarning, stacklevel=2)
    records = _records(experiment, [row for block in blocks for row in block["rows"]])
    _warn_of_problems(records)
    if isinstance(source, Vintages):  # a checkpoint holds no outcomes, and so serves either release
        settings = settings | {"release": release}
    return BacktestResult(records, settings)


def _run(
    experiment: Experiment, executor: Any, store: Checkpoint | None, progress: Shown
) -> list[dict[str, Any]]:
    size = _BLOCK + -_BLOCK % experiment.refit_every  # so that each begins with an estimation
    blocks = [experiment.origins[i : i + size] for i in range(0, len(experiment.origins), size)]
    done = {
        i: saved
        for i, block in enumerate(blocks)
        if store and (saved := store.load(i, experiment.cells(block)))
    }
    with progress_bar("Origins", len(experiment.origins), progress) as advance:
        advance(sum(len(blocks[i]) for i in done))
        each_origin = advance if executor is None else None
        tasks = {
            i: partial(experiment.run, block, each_origin)
            for i, block in enumerate(blocks)
            if i not in done
        }
        for i, result in completed(tasks, executor):
            done[i] = result
            if store:
                store.save(i, result)
            if not each_origin:
                advance(len(blocks[i]))
    return [done[i] for i in range(len(blocks))]


def _checked_models(models: Any) -> dict[str, Forecaster]:
    if not isinstance(models, Mapping) or not models:
        raise InputError('models must map names to models, as in {"ar": AutoRegression(1)}.')
    for name, model in models.items():
        if isinstance(model, type) or not isinstance(model, Forecaster):
            raise InputError(
                f"The model {name!r} is not an object with a `forecast_window` method. A static "
                "factor estimator goes inside a DiffusionIndex."
            )
    named = {str(name): model for name, model in models.items()}
    if len(named) < len(models):
        raise InputError(f"The models' names must differ as text: {list(models)!r}.")
    return named


def first_origin(panel: Panel, start: Any, window: int | None) -> int:
    """Its row: that of `start`, the end of the first rolling window, or the sample's middle."""
    if start is None:
        return (window or len(panel.index) // 2) - 1
    return panel.row_of(panel.between(start).index[0])


def _origins(panel: Panel, origins: Any, window: int | None, horizon: int) -> range:
    index = panel.index
    start, end = _bounds(origins)
    chosen = panel.between(start, end).index
    first = first_origin(panel, start, window)
    last = index.get_loc(chosen[-1]) if end is not None else len(index) - 1 - horizon
    if window is not None and (window > len(index) or first < window - 1):
        raise InputError(
            f"A window of {window} periods does not fit: the data begin in {index[0]}, and have "
            f"{min(first + 1, len(index))} periods up to the first origin."
        )
    if first > last:
        raise InputError(f"No origin is left: the data run from {index[0]} to {index[-1]}.")
    return range(first, last + 1)


def _vintage_origins(vintages: Vintages, origins: Any) -> range:
    dates = pd.DataFrame({"position": range(len(vintages))}, vintages.index)
    start, end = _bounds(origins)
    try:
        chosen = dates.loc[start and str(start) : end and str(end), "position"]  # type: ignore[misc]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"origins must be two dates, such as 2019-01, not {origins!r}.") from None
    if chosen.empty:
        raise InputError(f"No origin is left among {vintages!r}.")
    return range(chosen.iloc[0], chosen.iloc[-1] + 1)


def _bounds(origins: Any) -> Any:
    if origins is not None and (not isinstance(origins, tuple | list) or len(origins) != 2):
        raise InputError(f"origins must be the first and the last origin, not {origins!r}.")
    return origins or (None, None)


def _settings(experiment: Experiment, in_full: bool) -> dict[str, Any]:
    panel = experiment.panel
    origins = experiment.origins
    return describe(
        {
            "data": experiment.described(in_full),
            "models": experiment.models,
            "targets": experiment.targets,
            "horizons": experiment.horizons,
            "origins": [panel.index[origins[0]], panel.index[origins[-1]]],
            "window": experiment.window,
            "outcome": experiment.outcome,
            "seed": experiment.seed,
        }
        # Left out at its default, which is what checkpoints without it were made with.
        | ({"refit_every": experiment.refit_every} if experiment.refit_every > 1 else {})
        | ({"every": origins.step} if origins.step > 1 else {})
    )


def _records(experiment: Experiment, rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows).astype({"forecast": float, "sd": float})
    table = experiment.with_actuals(table)
    orders = {
        "model": list(experiment.models),
        "target": experiment.targets,
        "horizon": experiment.horizons,
    }
    table = table.sort_values(
        list(orders), key=lambda column: column.map(orders[column.name].index), kind="stable"
    )
    table["origin"] = experiment.panel.index[table["origin"].to_numpy()]
    return table.reset_index(drop=True)


def _warn_of_problems(records: pd.DataFrame) -> None:
    for name, rows in records.groupby("model", sort=False):
        bad = rows[rows["status"] != OK]
        if len(bad):
            first = bad.iloc[0]
            warnings.warn(
                f"{len(bad)} of {len(rows)} forecasts of {name!r} are left out of the comparisons. "
                f"The first, of {first['target']!r} at {first['origin']}, is {first['status']!r}",
                ConvergenceWarning,
                stacklevel=3,
            )
