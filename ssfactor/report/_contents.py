"""What the report of each kind of result says, and in what order."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ssfactor.data import PER_CENT
from ssfactor.errors import InputError
from ssfactor.report._page import Contents
from ssfactor.text import number

if TYPE_CHECKING:
    from ssfactor.factors import StaticFit
    from ssfactor.forecasting import BacktestResult
    from ssfactor.models import NowcastPath, PanelFit, StateSpaceFit

_MOST_PLOTS = 12  # of one kind
_MOST_PROBLEMS = 200
_UNITS = {
    "change": " on the period before",
    "growth": "% on the period before",
    "annualized": "% at an annual rate",
    "yoy": "% year on year",
    "q4q4": "%, fourth quarter over fourth quarter",
}


def forecast_contents(
    fit: StateSpaceFit,
    targets: list[str],
    tables: dict[str, pd.DataFrame],
    view: dict[str, Any],
    coverage: float,
) -> Contents:
    """`tables` begins with the forecasts, and `view` holds the options of their plot."""
    (title, forecasts), *others = tables.items()
    units = view.get("units")
    answer = []
    for name, own in forecasts.groupby("series", sort=False):
        yearly = _year_on_year(fit, name, view.get("steps"), coverage) if units is None else []
        answer += yearly or _in_sentences(own, units, coverage)
    plots = fit.plots(targets[:_MOST_PLOTS], view.get("steps"), view.get("units"))
    diagnostics, banded = _of_likelihood(fit, targets, coverage) if fit._computation() else ({}, {})
    caution = "" if fit.converged else f"The fit did not converge. {fit.status.message}"
    return Contents(
        f"Forecast of {', '.join(targets)}",
        answer,
        {title: forecasts},
        plots | banded,
        dict(others) | diagnostics,
        caution,
    )


def _of_likelihood(
    fit: StateSpaceFit, targets: list[str], coverage: float
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The diagnostics of a fit that has a likelihood, and its plots with bands."""
    more, banded = fit.for_report(coverage) if fit.converged else ([], {})
    diagnostics = {table.title: table.frame for table in more} | {
        "The fit": pd.DataFrame(
            {
                "log-likelihood": [fit.loglik],
                "AIC": fit.aic,
                "BIC": fit.bic,
                "status": fit.status.value,
            }
        ),
        "Tests of the residuals": fit.residual_tests().loc[targets].reset_index(),
        "Parameters": fit.params.reset_index(),
    }
    return diagnostics, banded


def _in_sentences(forecasts: pd.DataFrame, units: str | None, coverage: float) -> list[str]:
    """The first and the last forecast of one series."""
    return [
        f"{row.series} for {row.date}: the data do not identify it."
        if pd.isna(row.mean)
        else f"{row.series} for {row.date}: {_with_interval(row, units, coverage)}."
        for row in forecasts.iloc[[0, -1][: len(forecasts)]].itertuples()
    ]


def _with_interval(row: Any, units: str | None, coverage: float, digits: int | None = None) -> str:
    digits = digits or (3 if units in PER_CENT else 5)
    mean, lower, upper = (number(value, digits) for value in (row.mean, row.lower, row.upper))
    unit = _UNITS.get(str(units), "")
    return f"{mean}{unit}, with a {100 * coverage:g}% interval from {lower} to {upper}"


def _year_on_year(fit: StateSpaceFit, name: Any, steps: int | None, coverage: float) -> list[str]:
    """A difference of logarithms tells a reader little, so such a series opens year on year."""
    if fit.sample.panel.codes[name] not in (5, 6) or fit.model.serves == "horizon":
        return []
    try:
        return _in_sentences(fit.answer([name], steps, "yoy", coverage)[1].frame, "yoy", coverage)
    except InputError:  # undated data, or no level a year before
        return []


def nowcast_contents(
    fit: PanelFit,
    path: NowcastPath,
    tables: dict[str, pd.DataFrame],
    groups: Any,
    units: Any,
    coverage: float,
) -> Contents:
    """`tables` begins with the nowcasts."""
    *_, now = path.nowcasts.itertuples()
    digits = 5 if units == "level" else 3
    answer = [f"{path.series} for {path.period}: {_with_interval(now, units, coverage, digits)}."]
    plots: dict[str, Callable[[], Any]] = {
        "Nowcast": partial(fit.plot_nowcast, path.series, units=units)
    }
    if path.news:
        *_, news = path.news.values()
        answer.append(
            f"It was {number(news.before, digits)} in {path.nowcasts.index[-2]}. New releases "
            f"moved it by {number(news.releases['impact'].sum(), 2)}, and revisions by "
            f"{number(news.revisions, 2)}."
        )
        plots |= {"Path over the vintages": path.plot, "News": partial(path.plot_news, groups)}
    main = dict(itertools.islice(tables.items(), 2))
    rest = {title: table for title, table in tables.items() if title not in main}
    caution = "" if fit.converged else f"The fit did not converge. {fit.status.message}"
    return Contents(
        f"Nowcast of {path.series}", answer, main, plots | fit._own_plots(), rest, caution
    )


def backtest_contents(
    result: BacktestResult, benchmark: str, loss: Literal["squared", "absolute"]
) -> Contents:
    accuracy = result.accuracy()
    comparison = result.compare(benchmark, loss)
    problems = result.problems
    remnants = result._remnants(comparison)
    answer: list[str] = []
    plots: dict[str, Callable[[], Any]] = {}
    for (target, horizon), cell in comparison.groupby(["target", "horizon"], sort=False):
        judged = cell[~cell.index.isin(list(remnants))].dropna(subset="ratio")
        if len(judged):
            answer.append(_verdict(judged, benchmark, loss))
        answer += [f"No verdict: {remnants[key]}." for key in cell.index if key in remnants]
        if cell["ratio"].isna().all():
            continue
        if len(plots) < _MOST_PLOTS:
            plots[f"Cumulative loss for {target} at horizon {horizon}"] = partial(
                result.plot_cumulative_loss, benchmark, target, horizon, loss=loss
            )
    tables = {}
    leading = ["ratio", "windows", "fb_statistic", "fb_pvalue"]
    diagnostics = {"Accuracy, and the coverage of 95% intervals": accuracy.reset_index()}
    diagnostics["Outcomes below each quantile, and its score"] = result.calibration().reset_index()
    if len(comparison):
        tables[f"Against {benchmark}, with fixed-b tests"] = comparison[leading].reset_index()
        others = comparison.drop(columns=leading).reset_index()
        diagnostics["Diebold-Mariano and Giacomini-White tests"] = others
    if len(problems):
        diagnostics[f"Forecasts with problems (at most {_MOST_PROBLEMS})"] = problems.head(
            _MOST_PROBLEMS
        )
    caution = (
        f"{len(problems)} forecasts failed or did not converge, and are left out."
        if len(problems)
        else ""
    )
    title = f"Backtest of {', '.join(accuracy.index.unique('target'))}"
    return Contents(
        title, answer or ["There is nothing to compare."], tables, plots, diagnostics, caution
    )


def _verdict(compared: pd.DataFrame, benchmark: str, loss: str) -> str:
    """On one target at one horizon."""
    best = compared.reset_index().sort_values("ratio").iloc[0]
    verdict = (
        f"{best['model']} did best"
        if best["ratio"] < 1
        else f"nothing beat {benchmark}; {best['model']} came closest"
    )
    test = "" if pd.isna(best["fb_pvalue"]) else f" (fixed-b p = {best['fb_pvalue']:.2f})"
    return (
        f"{best['target']} at horizon {best['horizon']}: {verdict}, with {best['ratio']:.3f} times "
        f"the mean {loss} error of {benchmark} over {best['windows']} windows{test}."
    )


def factor_contents(fit: StaticFit, tables: dict[str, pd.DataFrame], groups: Any) -> Contents:
    periods, series = fit.scaled.shape
    answer = (
        f"{fit.n_factors} factors account for {fit.r_squared.mean():.1%} of the average series."
    )
    leaders = {
        name: ", ".join(column.abs().nlargest(5).index) for name, column in fit.loadings.items()
    }
    plots: dict[str, Callable[[], Any]] = {"Factors": fit.plot_factors}
    if fit.criteria is not None:
        plots["Criteria"] = fit.plot_criteria
    plots |= {"Loadings": partial(fit.plot_loadings, groups=groups), "Outliers": fit.plot_outliers}
    return Contents(
        f"Factors of {series} series over {periods} periods",
        [answer],
        {"The series that load most": pd.DataFrame(leaders.items(), columns=["factor", "series"])},
        plots,
        tables,
        "" if fit.converged else "The estimator did not converge.",
    )
