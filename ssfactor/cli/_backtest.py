"""`ssfactor backtest`."""

from __future__ import annotations

from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import ssfactor
from ssfactor import registry
from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._cluster import executor
from ssfactor.cli._config import built_models, known, read_config
from ssfactor.cli._editions import history
from ssfactor.cli._options import Count, Outcome, Seed, require_writable
from ssfactor.cli._output import as_csv, write, write_text
from ssfactor.cli._reading import DETECTED, Reading
from ssfactor.cli._report import write_report
from ssfactor.cli._terminal import counting, tell
from ssfactor.errors import InputError
from ssfactor.files import replacing

if TYPE_CHECKING:
    from ssfactor.data import Panel
    from ssfactor.forecasting import BacktestResult

Format = Literal["table", "csv", "json", "markdown", "latex"]
Loss = Literal["squared", "absolute"]
Test = Literal["giacomini-white", "diebold-mariano", "fixed-b", "clark-west"]

_DEFAULTS: dict[str, Any] = {
    "horizons": [1],
    "outcome": "point",
    "drop": [],
    "seed": 0,
    "refit_every": 1,
    "every": 1,
    "release": "first",
    "loss": "squared",
    "test": "giacomini-white",
}


def backtest(
    file: str | None = None,
    /,
    *more: str,
    target: list[str] | None = None,
    config: Path | None = None,
    model: list[str] | None = None,
    horizon: list[int] | None = None,
    first_origin: str | None = None,
    last_origin: str | None = None,
    window: Count | None = None,
    refit_every: Count | None = None,
    every: Count | None = None,
    release: Literal["first", "latest"] | None = None,
    outcome: Outcome | None = None,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    seed: Seed | None = None,
    benchmark: str | None = None,
    loss: Loss | None = None,
    test: Test | None = None,
    checkpoint: Path | None = None,
    workers: Count | None = None,
    scheduler: str | None = None,
    forecasts: Path | None = None,
    format: Format = "table",
    report: Path | None = None,
    reading: Reading = DETECTED,
) -> None:
    """Compare models by the forecasts that they would have made at past dates.

    The default models are ar, a direct autoregression with up to 6 lags by BIC; mean; pc, which
    adds three principal components to ar; pls, with one factor; and supervised, with one factor.
    --codes suggest judges a single file by its data up to the first origin.

    Args:
        file: A CSV, TSV, Excel, Parquet or Stata file, or fred-md or fred-qd for a download. With
            a folder or zip archive of vintages, each vintage is an origin.
        more: More of the same, of any frequencies, whose series are joined to the first one's.
        target: A series to forecast. Repeat the option for several.
        config: A TOML file of settings and models. Options that you type take precedence.
        model: Run only this of the TOML file's models, or of ar, mean, pc, pls and supervised.
            Any other model of forecast runs only if named. Repeat the option for several.
        horizon: Periods ahead; 1 by default, and 0 for a nowcast. Repeat the option for several.
        first_origin: The first date to forecast from; by default, the middle of the sample or
            the end of the first rolling window.
        last_origin: The last date to forecast from; by default, the last with a known outcome.
        window: The length of a rolling window; by default, windows expand.
        refit_every: Estimate the state-space models at every so many origins; 1 by default.
        every: Take only every so many origins.
        release: With vintages, score against the first release (the default) or the latest.
        outcome: The stationary value at the horizon (the default), or its figure in published
            units. mean-growth is annualised growth up to the horizon; growth is that too, but
            less the latest rate for a series of code 3, 6 or 7.
        start: The first period of the sample, such as 1960-03.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        seed: The seed of the searches for starting values; 0 by default.
        benchmark: The model that the others are compared with; by default, the first.
        loss: The loss that is compared; squared by default.
        test: The test behind the stars. Prefer fixed-b, or clark-west for models that nest the
            benchmark. The default, giacomini-white, needs a rolling window.
        checkpoint: A folder that keeps finished work, from which the same command resumes.
        workers: Run on this many processes of this machine.
        scheduler: Run on the Dask scheduler at this address.
        forecasts: Write every forecast to this CSV file.
        format: How to write the result.
        report: Also write one self-contained HTML page, with plots and diagnostics.
    """
    typed: dict[str, Any] = {
        "file": None if file is None else [file, *more],
        "targets": target,
        "horizons": horizon,
        "first_origin": first_origin,
        "last_origin": last_origin,
        "window": window,
        "refit_every": refit_every,
        "every": every,
        "release": release,
        "outcome": outcome,
        "start": start,
        "end": end,
        "drop": drop,
        "seed": seed,
        "benchmark": benchmark,
        "loss": loss,
        "test": test,
        **asdict(reading),
    }
    keep_compiled_programs()
    settings: dict[str, Any] = dict.fromkeys(typed) | _DEFAULTS
    settings |= read_config(config) if config else {}
    settings |= {key: value for key, value in typed.items() if value is not None}
    models = _chosen_models(model or [], settings.get("models"))
    _check(settings, models)
    if not model and not settings.get("models"):
        tell("--model factor-var, the model of `ssfactor outlook`, is better than these defaults.")
    if forecasts is not None:
        require_writable("--forecasts", forecasts, [*settings["file"], config, settings["codes"]])
    if report is not None:
        require_writable(
            "--report", report, [*settings["file"], config, settings["codes"], forecasts]
        )
    reading = Reading(**{field.name: settings[field.name] for field in fields(Reading)})
    cuts = (settings[key] for key in ("start", "end", "drop"))
    panel = history(settings["file"], reading, list(settings["targets"]), *cuts)
    if reading.codes == "suggest" and isinstance(panel, ssfactor.Panel):
        panel = _with_early_codes(panel, settings["first_origin"], settings["window"])
    with executor(workers, scheduler) as client:
        result = ssfactor.backtest(
            models,
            panel,
            settings["targets"],
            settings["horizons"],
            origins=(settings["first_origin"], settings["last_origin"]),
            window=settings["window"],
            outcome=settings["outcome"],
            refit_every=settings["refit_every"],
            every=settings["every"],
            release=settings["release"],
            executor=client,
            checkpoint=checkpoint,
            seed=settings["seed"],
            progress=counting("origins"),
        )
    if forecasts is not None:
        with replacing(forecasts) as output:
            output.write(as_csv(result.forecasts.assign(sd=result.records["sd"])).encode())
    benchmark = settings["benchmark"] or next(iter(models))
    _write(result, models, benchmark, settings, format)
    if report is not None:
        from ssfactor.report import backtest_contents

        facts = {name: value for name, value in result.settings.items() if name != "models"}
        facts |= {f"model {name}": text for name, text in _described(models).items()}
        facts |= {"data": f"{panel!r}", "window": settings["window"] or "expanding"}
        write_report(report, backtest_contents(result, benchmark, settings["loss"]), facts)


def _with_early_codes(panel: Panel, origin: str | None, window: int | None) -> Panel:
    """With the codes that the data up to the first origin suggest, so that none looks ahead."""
    from ssfactor.data import suggest_codes, whole_number
    from ssfactor.forecasting import first_origin

    length = None if window is None else whole_number("window", window, 2)
    last = panel.index[min(first_origin(panel, origin, length), len(panel.index) - 1)]
    return panel.with_codes(suggest_codes(panel.with_history().between(None, last)))


def _chosen_models(named: list[str], configured: dict[str, Any] | None) -> dict[str, Any]:
    """Without an experiment's models, --model may also name any model of `forecast`."""
    models = configured
    others = []
    if models is None:
        models = built_models(registry.DEFAULT_BACKTEST, Path())
        others = registry.model_names()
    names = [known("model", name, dict.fromkeys([*models, *others])) for name in named or models]
    return {
        name: models[name] if name in models else registry.model_class(name).from_options()
        for name in names
    }


def _described(models: dict[str, Any]) -> dict[str, str]:
    from ssfactor.data import settings_text

    return {name: settings_text(model) for name, model in models.items()}


def _check(settings: dict[str, Any], models: dict[str, Any]) -> None:
    """Mistakes that would otherwise show only once the long run is over, or obscurely."""
    if not settings["file"] or not settings["targets"]:
        raise InputError("Give a FILE and a --target, or a --config that has file and targets.")
    for name in settings["targets"]:
        if name in settings["drop"]:
            raise InputError(f"{name!r} is both a target and dropped.")
    if settings["benchmark"] is not None:
        known("model for the benchmark named", settings["benchmark"], models)
    known("loss", settings["loss"], get_args(Loss))
    known("test", settings["test"], get_args(Test))
    if settings["test"] == "clark-west" and settings["loss"] != "squared":
        raise InputError("The Clark-West test is for squared errors only.")


def _write(
    result: BacktestResult,
    models: dict[str, Any],
    benchmark: str,
    settings: dict[str, Any],
    format: Format,
) -> None:
    import pandas as pd

    from ssfactor.summary import Table

    described = _described(models)
    if format not in ("table", "json"):
        tell("\n".join(f"{name}: {text}" for name, text in described.items()))
    loss = settings["loss"]
    test = settings["test"]
    if format == "markdown" or format == "latex":
        write_text(result.table(benchmark, format, loss=loss, test=test))
        return
    origins = result.records["origin"]
    facts: dict[str, Any] = {
        "first_origin": origins.min(),
        "last_origin": origins.max(),
        "window": settings["window"] or "expanding",
        "refit_every": settings["refit_every"],
        **{key: result.settings[key] for key in ("every", "release") if key in result.settings},
        "outcome": settings["outcome"],
        "benchmark": benchmark,
        "loss": loss,
        "forecasts": len(origins),
        "left_out": len(result.problems),
    }
    accuracy = result.accuracy().reset_index()
    comparison = result.compare(benchmark, loss)
    sections = [Table("accuracy", "Accuracy, and the coverage of 95% intervals", accuracy)]
    if format == "json":
        sections.append(Table("comparison", "", comparison.reset_index()))
        sections.append(Table("calibration", "", result.calibration().reset_index()))
        sections.append(Table("problems", "", result.problems))
    elif format == "csv" and len(comparison):
        shared = comparison.rename(columns={"windows": "shared_windows"})
        joined = accuracy.join(shared, on=shared.index.names)
        for name in ("crps", "fb_statistic", "fb_pvalue"):  # last, for programs that count columns
            joined[name] = joined.pop(name)
        sections = [Table("accuracy", "", joined)]
    listed = Table(
        "models", "Models", pd.DataFrame(described.items(), columns=["model", "settings"])
    )
    write(facts, sections if format == "csv" else [listed, *sections], format)
    if format == "table" and len(comparison):
        write_text("\n" + result.table(benchmark, loss=loss, test=test))
