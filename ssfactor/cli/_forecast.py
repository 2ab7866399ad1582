"""`ssfactor forecast`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from ssfactor.cli._options import Count, Lags, Probability, Seed, read_sample
from ssfactor.cli._output import Format
from ssfactor.cli._reduced_rank import Dynamics, ReducedRankOptions
from ssfactor.cli._supervised import Loadings, SupervisedOptions, Units
from ssfactor.errors import InputError

Model = Literal["supervised", "reduced-rank"]

_OPTIONS: dict[Model, type[SupervisedOptions | ReducedRankOptions]] = {
    "supervised": SupervisedOptions,
    "reduced-rank": ReducedRankOptions,
}
_SUPERVISED = Parameter(group=Group("With --model supervised"))
_REDUCED_RANK = Parameter(group=Group("With --model reduced-rank"))


def forecast(
    file: Path,
    /,
    *,
    target: list[str],
    model: Model = "supervised",
    horizon: Count = 12,
    coverage: Probability = 0.95,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    seed: Seed = 0,
    format: Format = "table",
    factors: Annotated[Count | None, _SUPERVISED] = None,
    loadings: Annotated[Loadings | None, _SUPERVISED] = None,
    var_lags: Annotated[Count | None, _SUPERVISED] = None,
    units: Annotated[Units | None, _SUPERVISED] = None,
    rank: Annotated[Count | None, _REDUCED_RANK] = None,
    ar_lags: Annotated[Lags | None, _REDUCED_RANK] = None,
    dynamics: Annotated[Dynamics | None, _REDUCED_RANK] = None,
    break_date: Annotated[str | None, _REDUCED_RANK] = None,
    groups: Annotated[Path | None, _REDUCED_RANK] = None,
    prior: Annotated[bool | None, _REDUCED_RANK] = None,
) -> None:
    """Fit a model to a file and forecast some of its series.

    Args:
        file: A CSV file in the FRED-MD layout, or one with dates in its first column.
        target: A series to forecast. Repeat the option for several.
        model: The supervised factor model, or the reduced-rank regression.
        horizon: How many periods ahead to forecast.
        coverage: The probability of each forecast interval.
        start: The first period of the sample, such as 1960-03.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        seed: The seed of the search for starting values.
        format: How to write the result.
        factors: The number of factors; 3 by default.
        loadings: How the predictors load on the factors; cosine by default.
        var_lags: The lags of the VAR in the factors and targets; 1 by default.
        units: Forecast the transformed series (the default), or its level.
        rank: The number of factors, at most that of the targets; 1 by default.
        ar_lags: The lags of each target in its own equation; none by default.
        dynamics: How the loadings move; constant by default, or random-walk with --groups.
        break_date: The first period of the new loadings, for --dynamics break.
        groups: A CSV file with the columns series and group. Each group gets its own variance.
        prior: Put a normal prior on the first loadings, which allows more series than periods.
    """
    options = _options_of(
        model,
        factors=factors,
        loadings=loadings,
        var_lags=var_lags,
        units=units,
        rank=rank,
        ar_lags=ar_lags,
        dynamics=dynamics,
        break_date=break_date,
        groups=groups,
        prior=prior,
    )
    for name in target:
        if name in (drop or []):
            raise InputError(f"{name!r} is given to both --target and --drop.")
    panel = read_sample(file, start, end, drop or [])
    targets = list(dict.fromkeys(panel.resolve(target)))
    options.forecast(panel, targets, horizon=horizon, coverage=coverage, seed=seed, format=format)


def _options_of(model: Model, **options: Any) -> SupervisedOptions | ReducedRankOptions:
    """The model's options. None stands for one that was not typed."""
    given = {name: value for name, value in options.items() if value is not None}
    owners = {field.name: owner for owner, kind in _OPTIONS.items() for field in fields(kind)}
    for name in given:
        if owners[name] != model:
            raise InputError(
                f"--{name.replace('_', '-')} belongs to --model {owners[name]}, "
                f"but the model is {model}."
            )
    return _OPTIONS[model](**given)
