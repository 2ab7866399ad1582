"""`ssfactor forecast`."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from ssfactor.cli._dynamic_factor import DynamicFactorOptions
from ssfactor.cli._fitting import fitting
from ssfactor.cli._options import Count, Lags, Probability, Seed, require_writable
from ssfactor.cli._output import Format, write
from ssfactor.cli._reading import DETECTED, Reading
from ssfactor.cli._reduced_rank import Dynamics, ReducedRankOptions
from ssfactor.cli._report import write_forecast_report
from ssfactor.cli._request import Request, Units
from ssfactor.cli._saved import appended, load_fit, settled
from ssfactor.cli._supervised import Loadings, SupervisedOptions
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel

Model = Literal["supervised", "dynamic-factor", "reduced-rank"]
Options = SupervisedOptions | DynamicFactorOptions | ReducedRankOptions

_OPTIONS: dict[Model, type[Options]] = {
    "supervised": SupervisedOptions,
    "dynamic-factor": DynamicFactorOptions,
    "reduced-rank": ReducedRankOptions,
}
_FACTOR_MODELS = Parameter(group=Group("With --model supervised or dynamic-factor"))
_SUPERVISED = Parameter(group=Group("With --model supervised"))
_MOVING_ERRORS = Parameter(group=Group("With --model dynamic-factor or reduced-rank"))
_REDUCED_RANK = Parameter(group=Group("With --model reduced-rank"))


def forecast(
    file: str,
    /,
    *,
    target: list[str] | None = None,
    model: Model | None = None,
    horizon: Count | None = None,
    coverage: Probability = 0.95,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    seed: Seed | None = None,
    save: Path | None = None,
    load: Path | None = None,
    format: Format = "table",
    report: Path | None = None,
    reading: Reading = DETECTED,
    factors: Annotated[Count | None, _FACTOR_MODELS] = None,
    var_lags: Annotated[Count | None, _FACTOR_MODELS] = None,
    units: Annotated[Units | None, _FACTOR_MODELS] = None,
    loadings: Annotated[Loadings | None, _SUPERVISED] = None,
    error_lags: Annotated[Lags | None, _MOVING_ERRORS] = None,
    rank: Annotated[Count | None, _REDUCED_RANK] = None,
    ar_lags: Annotated[Lags | None, _REDUCED_RANK] = None,
    dynamics: Annotated[Dynamics | None, _REDUCED_RANK] = None,
    break_date: Annotated[str | None, _REDUCED_RANK] = None,
    groups: Annotated[Path | None, _REDUCED_RANK] = None,
    prior: Annotated[bool | None, _REDUCED_RANK] = None,
    outcome: Annotated[Literal["growth", "point"] | None, _REDUCED_RANK] = None,
) -> None:
    """Fit a model to a file and forecast some of its series.

    Args:
        file: A CSV, TSV, Excel or Parquet file, or fred-md or fred-qd for a download.
        target: A series to forecast; required without --load. Repeat the option for several.
        model: The model to fit; supervised by default.
        horizon: How many periods ahead to forecast; 12 by default.
        coverage: The probability of each forecast interval.
        start: The first period of the sample, such as 1960-03.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        seed: The seed of the search for starting values; 0 by default.
        save: Write the fit to this file.
        load: Forecast from this saved fit, with FILE's newer data and no new estimation.
        format: How to write the result.
        report: Also write one self-contained HTML page, with plots and diagnostics.
        factors: The number of factors; 3 by default.
        loadings: How the predictors load on the factors; cosine by default.
        var_lags: The lags of the factors' VAR; 1 by default.
        error_lags: The errors' lags: 0 (the default) or 1 for dynamic-factor; for reduced-rank,
            1 by default.
        units: Forecast the transformed series (the default), or its level.
        rank: The number of factors, at most that of the targets; 1 by default.
        ar_lags: The lags of each target in its own equation; none by default.
        dynamics: How the loadings move; constant by default, or random-walk with --groups.
        break_date: The first period of the new loadings, for --dynamics break.
        groups: A CSV file with the columns series and group. Each group gets its own variance.
        prior: Put a normal prior on the first loadings, which allows more series than periods.
        outcome: Annualised growth up to the horizon (the default), or the stationary value at it.
    """
    given = _typed(
        factors=factors,
        loadings=loadings,
        var_lags=var_lags,
        error_lags=error_lags,
        rank=rank,
        ar_lags=ar_lags,
        dynamics=dynamics,
        break_date=break_date,
        groups=groups,
        prior=prior,
        outcome=outcome,
    )
    request = Request(target or [], horizon, units, coverage, format, report)
    if report is not None:
        require_writable("--report", report, [file, groups, reading.codes, save, load])
    if save is not None:
        require_writable("--save", save, [file, groups, reading.codes])
    if load is None:
        for name in request.targets:
            if name in (drop or []):
                raise InputError(f"{name!r} is given to both --target and --drop.")
        options = _options_of(model or "supervised", given, request)
        panel = reading.sample(file, start, end, drop or [])
        _fit_and_forecast(options, panel, request, seed or 0, save)
        return
    for name in given | _typed(model=model, start=start, drop=drop, seed=seed, codes=reading.codes):
        raise InputError(f"{_flag(name)} cannot go with --load: the saved fit settles it.")
    _load_and_forecast(load, reading.sample(file, None, end, []), request, save)


def _fit_and_forecast(
    options: Options, panel: "Panel", request: Request, seed: int, save: Path | None
) -> None:
    request = replace(request, targets=list(dict.fromkeys(panel.resolve(request.targets))))
    with fitting(panel) as stage:
        fit = options.fit(panel, request, seed, stage)
        if save is not None:
            fit.save(save)
        stage("Forecasting")
        facts, sections = options.results(fit, request)
    write(facts, sections, request.format)
    write_forecast_report(fit, request, facts | {"seed": seed}, sections)


def _load_and_forecast(load: Path, panel: "Panel", request: Request, save: Path | None) -> None:
    with fitting(panel, "Filtering"):
        saved, model = load_fit(load)
        _check_units(model, request)
        request = settled(request, saved, model)
        fit = appended(saved, panel)
        if save is not None:
            fit.save(save)
        facts, sections = _OPTIONS[model].results(fit, request)
    write(facts | {"loaded": load, "saved_end": saved.index[-1]}, sections, request.format)
    write_forecast_report(fit, request, facts, sections)


def _typed(**options: Any) -> dict[str, Any]:
    """None stands for an option that was not typed."""
    return {name: value for name, value in options.items() if value is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_units(model: Model, request: Request) -> None:
    if model == "reduced-rank" and request.units is not None:
        raise InputError(
            f"--units belongs to --model supervised or dynamic-factor, but the model is {model}."
        )


def _options_of(model: Model, given: dict[str, Any], request: Request) -> Options:
    if not request.targets:
        raise InputError("Give a --target to forecast, or a saved fit with --load.")
    _check_units(model, request)
    for name in given:
        owners = [key for key, kind in _OPTIONS.items() if name in (f.name for f in fields(kind))]
        if model not in owners:
            raise InputError(
                f"{_flag(name)} belongs to --model {' or '.join(owners)}, but the model is {model}."
            )
    return _OPTIONS[model](**given)
