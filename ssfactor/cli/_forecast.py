"""`ssfactor forecast`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ssfactor.cli._cache import keep_compiled_programs
from ssfactor.cli._options import Count, Probability, Seed, read_sample
from ssfactor.cli._output import Format, Section, write
from ssfactor.cli._terminal import progress
from ssfactor.errors import InputError

if TYPE_CHECKING:
    from ssfactor.data import Panel

Loadings = Literal["cosine", "pca", "free"]
Units = Literal["stationary", "level"]

_RATIO_PERIODS = 3


def forecast(
    file: Path,
    /,
    *,
    target: list[str],
    horizon: Count = 12,
    factors: Count = 3,
    loadings: Loadings = "cosine",
    var_lags: Count = 1,
    units: Units = "stationary",
    coverage: Probability = 0.95,
    start: str | None = None,
    end: str | None = None,
    drop: list[str] | None = None,
    seed: Seed = 0,
    format: Format = "table",
) -> None:
    """Fit the supervised factor model to a file and forecast some of its series.

    Args:
        file: A CSV file in the FRED-MD layout, or one with dates in its first column.
        target: A series to forecast. Repeat the option for several.
        horizon: The number of periods to forecast.
        factors: The number of factors.
        loadings: How the predictors load on the factors.
        var_lags: The lags of the VAR in the factors and targets.
        units: Forecast the transformed series, or its level.
        coverage: The probability of each forecast interval.
        start: The first period of the sample, such as 1960-03.
        end: The last period of the sample.
        drop: A series to leave out. Repeat the option for several.
        seed: The seed of the search for starting values.
        format: How to write the result.
    """
    for name in target:
        if name in (drop or []):
            raise InputError(f"{name!r} is given to both --target and --drop.")
    panel = read_sample(file, start, end, drop or [])
    fit_and_forecast(
        panel,
        list(dict.fromkeys(panel.resolve(target))),
        horizon=horizon,
        factors=factors,
        loadings=loadings,
        var_lags=var_lags,
        units=units,
        coverage=coverage,
        seed=seed,
        format=format,
    )


def fit_and_forecast(
    panel: Panel,
    targets: list[str],
    *,
    horizon: int,
    factors: int,
    seed: int,
    format: Format,
    loadings: Loadings = "cosine",
    var_lags: int = 1,
    units: Units = "stationary",
    coverage: float = 0.95,
) -> None:
    """Fit the model, then write its status, its forecasts and its last supervision ratios."""
    with progress(f"Fitting {len(panel.names)} series over {len(panel.index)} periods") as stage:
        keep_compiled_programs()
        from ssfactor.models import SupervisedFactor

        model = SupervisedFactor(factors, loadings=loadings, var_lags=var_lags)
        fit = model.fit(panel, targets, seed=seed, progress=stage)
        stage("Forecasting")
        forecasts = fit.forecast(horizon, units=units, coverage=coverage)
        stage("Measuring supervision")
        ratios = fit.supervision_ratio().tail(_RATIO_PERIODS)
    facts = {
        "targets": targets,
        "series": len(panel.names),
        "start": panel.index[0],
        "end": panel.index[-1],
        "factors": factors,
        "loadings": loadings,
        "var_lags": var_lags,
        "filter_path": fit.method,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "status": fit.status.value,
        "message": fit.status.message,
        "units": units,
        "coverage": coverage,
    }
    sections = [
        Section(
            "forecasts",
            f"Forecasts in {units} units, with {100 * coverage:g}% intervals",
            forecasts.reset_index(names=["series", "date"]),
        ),
        Section(
            "supervision_ratio",
            "Supervision ratio: the share of each factor's variance due to the targets",
            ratios.reset_index(names="date"),
        ),
    ]
    write(facts, sections, format)
