"""The calls that release 0.2.0 answered, all through public names and on one mixed panel.

A change here makes the tests ask something that the release was never asked. Add to a later
release's cases instead.
"""

import pkgutil
from pathlib import Path

import pandas as pd

import ssfactor as ssf
from tests.release.cases import table
from tests.release.interface import describe

RELEASE = Path(__file__).parent / "0.2.0"
MODULES = ("ssfactor", "ssfactor.quantile", "ssfactor.simulation")

# The results' methods are stable and their import paths are not, so mend a path when a class moves.
RESULT_CLASSES = {
    "AdaptiveDynamicFit": "ssfactor.models.dynamic_factor",
    "AdaptiveFit": "ssfactor.models",
    "BacktestResult": "ssfactor.forecasting",
    "CustomFit": "ssfactor.models",
    "Diagnostics": "ssfactor.factors",
    "DynamicFactorFit": "ssfactor.models",
    "Filtered": "ssfactor.kalman",
    "Forecast": "ssfactor.kalman",
    "Likelihood": "ssfactor.models",
    "Maximum": "ssfactor.estimation",
    "News": "ssfactor.models",
    "NowcastPath": "ssfactor.models",
    "PanelFit": "ssfactor.models",
    "ReducedRankFit": "ssfactor.models",
    "Simulation": "ssfactor.kalman",
    "Smoothed": "ssfactor.kalman",
    "StaticFit": "ssfactor.factors",
    "Summary": "ssfactor.summary",
    "SupervisedFit": "ssfactor.models",
    "TimeVaryingFit": "ssfactor.models",
}

RUNS = {
    "inspect": "inspect monthly.csv",
    "forecast adaptive": "forecast monthly.csv --target sales --model adaptive",
    "forecast time-varying": "forecast monthly.csv --target sales --model time-varying",
    "forecast cosine-factor": "forecast monthly.csv --target sales --model cosine-factor",
    "load adaptive": "forecast monthly.csv --load adaptive.ssf --units level",
    "nowcast": "nowcast monthly.csv quarterly.csv --target gdp --previous earlier.csv",
    "backtest": "backtest monthly.csv --target sales --model ar --model mean --test fixed-b",
    "backtest of a slow target": "backtest monthly.csv quarterly.csv --target gdp --model ar "
    "--model mean --every 3",
}


def result_surface():
    """Without the ways to construct a result, which only the library uses."""
    found = {}
    for name, home in RESULT_CLASSES.items():
        members = describe(pkgutil.resolve_name(f"{home}:{name}"))["members"]
        kept = {
            key: member
            for key, member in members.items()
            if key != "__init__" and not member.get("on_class")
        }
        found[name] = {"members": kept}
    return found


def monthly(name="monthly"):
    return ssf.read_panel(RELEASE / f"{name}.csv")


def mixed(name="monthly"):
    return ssf.join(monthly(name), ssf.read_panel(RELEASE / "quarterly.csv"))


# Each is fitted to the earlier vintage, and saved by the release.
FITS = {
    "adaptive": lambda: ssf.AdaptiveFactor().fit(monthly("earlier"), "sales"),
    "adaptive-two-targets": lambda: ssf.AdaptiveFactor(2).fit(
        monthly("earlier"), ["prices", "rate"]
    ),
    "nowcast": lambda: ssf.DynamicFactor(2, error_lags=1, adaptive=True).fit(
        mixed("earlier"), "gdp"
    ),
    "time-varying": lambda: ssf.TimeVaryingFactor(2).fit(monthly("earlier"), "sales"),
}


def forecasts(kind, fit):
    """Tables that have a column `sd`, by which a difference can be judged."""
    if kind == "nowcast":
        return {units: table(fit.nowcast(units=units)) for units in ("stationary", "annualized")}
    return {units: table(fit.forecast(4, units=units)) for units in ("stationary", "level")}


def answers(kind, fit):
    """All that a saved fit is asked, as tables."""
    newer = mixed() if kind == "nowcast" else monthly()
    appended = fit.append(newer)
    found = forecasts(kind, fit)
    found |= {f"appended {name}": rows for name, rows in forecasts(kind, appended).items()}
    found["likelihoods"] = {"loglik": {"saved": float(fit.loglik), "appended": appended.loglik}}
    found["params"] = table(fit.params.to_frame())
    if kind == "time-varying":
        return found | {"loadings": table(fit.loadings().iloc[::250])}
    news = fit.news(newer)
    parts = {"before": news.before, "after": news.after, "revisions": news.revisions}
    found["news"] = table(pd.concat([pd.Series(parts), news.by_series()]).to_frame("value"))
    found["trend"] = table(fit.trend()[fit.targets].iloc[::30])
    found["volatility"] = table(fit.volatility().iloc[::30])
    found["outliers"] = table(fit.outliers().set_index("series", append=True)[["value", "size"]])
    if kind == "nowcast":
        found["bridges"] = table(fit.bridges().set_index(["series", "source"]))
    return found


def backtest(**options):
    models = {"adaptive": ssf.AdaptiveFactor(), "moving": ssf.TimeVaryingFactor(2)}
    options |= {"origins": ("2014-01", "2014-04"), "refit_every": 4, "progress": False}
    result = ssf.backtest(models, monthly(), "sales", [1, 3], outcome="growth", **options)
    assert result.problems.empty
    records = result.records.set_index(["model", "target", "horizon", "origin"])
    return table(records[["forecast", "sd"]])


def accuracy_tests():
    """At horizon 12 there are few outcomes that do not overlap."""
    models = {"mean": ssf.MeanForecast(), "ar": ssf.AutoRegression(range(3))}
    origins = ("2009-01", "2013-12")
    result = ssf.backtest(models, monthly(), "rate", [1, 12], origins=origins, progress=False)
    compared = result.compare("mean")
    found = {name: compared[[name]].dropna() for name in compared}
    found["clark-west"] = result.clark_west("mean")
    found["accuracy"] = result.accuracy()
    return {name: table(frame) for name, frame in found.items()}


def rank_test():
    data = monthly().stationary()
    return table(ssf.rank_test(data[["sales", "x1"]], data[["x2", "x3", "x4"]], lags=1))


def printed_forecasts(document):
    """From a command's JSON; None if it prints no table of them."""
    rows = document.get("forecasts", document.get("nowcasts"))
    return table(pd.DataFrame(rows)) if isinstance(rows, list) else None
