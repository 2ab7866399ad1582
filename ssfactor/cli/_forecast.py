"""`ssfactor forecast`."""

import contextlib
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from ssfactor import registry
from ssfactor.cli._config import known
from ssfactor.cli._editions import joined
from ssfactor.cli._fitting import fitting, get_ready
from ssfactor.cli._options import Count, Lags, Outcome, Probability, Seed, Units, require_writable
from ssfactor.cli._output import Format
from ssfactor.cli._reading import DETECTED, Reading
from ssfactor.cli._request import Request
from ssfactor.cli._saved import appended, load_fit, newer_data
from ssfactor.cli._terminal import tell
from ssfactor.collecting import rarely
from ssfactor.errors import InputError

Loadings = Literal["cosine", "pca", "free"]
Dynamics = Literal[
    "constant",
    "random-walk",
    "mean-reverting",
    "break",
    "smooth-transition",
    "unknown-break",
    "score-driven",
    "switching",
]

_MODEL_HELP = f"One of {', '.join(registry.model_names())}; {registry.DEFAULT_MODEL} by default."
_BETTER = "`ssfactor outlook`, or --model factor-var, forecasts better than this default model."
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# Headings of the help, which cannot ask the models because it must not import JAX.
_FACTOR_MODELS = Parameter(group=Group("With a factor model"))
_SUPERVISED = Parameter(group=Group("With --model supervised"))
_MOVING_ERRORS = Parameter(group=Group("With --model dynamic-factor or reduced-rank"))
_MOVING_LOADINGS = Parameter(group=Group("With --model reduced-rank or time-varying"))
_TIME_VARYING = Parameter(group=Group("With --model time-varying"))
_REDUCED_RANK = Parameter(group=Group("With --model reduced-rank"))


@rarely()
def forecast(
    file: str,
    /,
    *more: str,
    target: list[str] | None = None,
    model: Annotated[str | None, Parameter(help=_MODEL_HELP)] = None,
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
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
    bands: bool = False,
    reading: Reading = DETECTED,
    factors: Annotated[Count | None, _FACTOR_MODELS] = None,
    var_lags: Annotated[Count | None, _FACTOR_MODELS] = None,
    units: Annotated[Units | None, _FACTOR_MODELS] = None,
    loadings: Annotated[Loadings | None, _SUPERVISED] = None,
    error_lags: Annotated[Lags | None, _MOVING_ERRORS] = None,
    rank: Annotated[str | None, _REDUCED_RANK] = None,
    ar_lags: Annotated[Lags | None, _REDUCED_RANK] = None,
    dynamics: Annotated[Dynamics | None, _MOVING_LOADINGS] = None,
    break_date: Annotated[str | None, _MOVING_LOADINGS] = None,
    driver: Annotated[str | None, _MOVING_LOADINGS] = None,
    driver_lag: Annotated[Lags | None, _MOVING_LOADINGS] = None,
    common_break: Annotated[bool | None, _TIME_VARYING] = None,
    errors: Annotated[Literal["gaussian", "student-t"] | None, _TIME_VARYING] = None,
    regimes: Annotated[Count | None, _TIME_VARYING] = None,
    groups: Annotated[Path | None, _REDUCED_RANK] = None,
    prior: Annotated[bool | None, _REDUCED_RANK] = None,
    outcome: Annotated[Outcome | None, _REDUCED_RANK] = None,
) -> None:
    """Fit a model to a file and forecast some of its series.

    For accuracy, give --model adaptive or factor-var. The reduced-rank model gives one figure for
    each target: its outcome at the horizon.

    Args:
        file: A CSV, TSV, Excel, Parquet or Stata file, or fred-md or fred-qd for a download.
        more: More files, of any frequencies, whose series are joined to the first one's.
        target: A series to forecast; required without --load. Repeat the option for several.
        settings: A setting of the model that has no option, as NAME=VALUE. Repeat it for several.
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
        bands: Also print the supervision ratio's interval and test; for a model without one, the
            parameters' intervals.
        factors: The number of factors. By default 3; for adaptive and factor-var 4,
            time-varying 2, and cosine-factor 1.
        loadings: How the predictors load on the factors; cosine by default.
        var_lags: The lags of the VAR of supervised or dynamic-factor; 1 by default.
        error_lags: The errors' lags: 0 (the default) or 1 for dynamic-factor; for reduced-rank,
            1 by default.
        units: The transformed series (the default), its level or change; or in per cent its growth,
            annualized, year on year, or fourth quarter over fourth quarter.
        rank: The number of factors, at most that of the targets, or bic; 1 by default.
        ar_lags: The lags of each target in its own equation; none by default.
        dynamics: How the loadings move; for reduced-rank constant by default, or random-walk with
            --groups; for time-varying, mean-reverting. The last two are for time-varying alone.
        break_date: The first period of the new loadings, for --dynamics break.
        driver: The series that moves the loadings, for --dynamics smooth-transition.
        driver_lag: The periods by which it leads; none by default.
        common_break: One date for all series, for --dynamics unknown-break.
        errors: Their law, for --dynamics score-driven; gaussian by default.
        regimes: How many, for --dynamics switching; 2 by default.
        groups: A CSV file with the columns series and group. Each group gets its own variance.
        prior: Put a normal prior on the first loadings, which allows more series than periods.
        outcome: As for backtest; growth by default.
    """
    given = _assigned(settings or []) | _typed(
        factors=factors,
        loadings=loadings,
        var_lags=var_lags,
        error_lags=error_lags,
        rank=_rank(rank),
        ar_lags=ar_lags,
        dynamics=dynamics,
        break_date=break_date,
        driver=driver,
        driver_lag=driver_lag,
        common_break=common_break,
        errors=errors,
        regimes=regimes,
        groups=groups,
        prior=prior,
        outcome=outcome,
    )
    request = Request(target or [], horizon, units, coverage, format, report, save, bands)
    if bands and format == "csv":
        raise InputError("CSV holds the forecasts alone. For --bands, use --format table or json.")
    if report is not None:
        require_writable("--report", report, [file, *more, groups, reading.codes, save, load])
    if save is not None:
        require_writable("--save", save, [file, *more, groups, reading.codes])
    get_ready()
    if load is None:
        for name in request.targets:
            if name in (drop or []):
                raise InputError(f"{name!r} is given to both --target and --drop.")
        if not request.targets:
            raise InputError("Give a --target to forecast, or a saved fit with --load.")
        name = known("model", model or registry.DEFAULT_MODEL, registry.model_names())
        if "units" in given:
            raise InputError("The units are no setting of a model; use --units.")
        _require_own(name, given | _typed(units=units))
        outcome = given.pop("outcome", None)
        chosen = registry.model_class(name).from_options(**given)
        panel = joined([file, *more], reading.dropping(drop), request.targets)
        panel = reading.cut(panel, start, end, drop or [])
        request = request.among(panel)
        if model is None:
            tell(_BETTER)
        request.fit_and_write(chosen, panel.informative(request.targets), seed or 0, outcome)
        return
    for name in given | _typed(model=model, start=start, drop=drop, seed=seed, codes=reading.codes):
        raise InputError(f"{_flag(name)} cannot go with --load: the saved fit settles it.")
    saved = load_fit(load)
    panel = newer_data(saved, [file, *more], reading).between(None, end)
    with fitting(panel, "Filtering"):
        _require_own(str(registry.name_of_model(saved.model)), _typed(units=units))
        request = request.among(saved.sample.panel, saved.targets)
        fit = appended(saved, panel)
        facts, tables = request.results(fit)
    request.write(fit, facts | {"loaded": load, "saved_end": saved.index[-1]}, tables)


def _rank(text: str | None) -> int | str | None:
    if text in (None, "bic"):
        return text
    with contextlib.suppress(ValueError):
        if (rank := int(str(text))) >= 1:
            return rank
    raise InputError(f"--rank must be a whole number of at least 1, or bic; not {text!r}.")


def _typed(**options: Any) -> dict[str, Any]:
    """None stands for an option that was not typed."""
    return {name: value for name, value in options.items() if value is not None}


def _assigned(settings: list[str]) -> dict[str, Any]:
    """Each value is read as in TOML, or else taken as text."""
    values = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {setting!r}.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            value = _TRUTH.get(text.strip().lower(), text)
        values[name.strip().replace("-", "_")] = value
    return values


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _options_of(name: str) -> list[str]:
    model = registry.model_class(name)
    return [*model.option_names(), "outcome" if model.serves == "horizon" else "units"]


def _require_own(model: str, given: dict[str, Any]) -> None:
    for name in given:
        if name not in _options_of(model):
            owners = [other for other in registry.model_names() if name in _options_of(other)]
            if not owners:
                known(f"setting of {model} named", name, _options_of(model))
            raise InputError(
                f"{_flag(name)} belongs to --model {' or '.join(owners)}, but the model is {model}."
            )
