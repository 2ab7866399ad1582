"""One small panel, so that the tests share their compiled programs."""

import functools

import numpy as np
import pandas as pd

import ssfactor as ssf
from examples.loading_laws import autoregression

PERIODS = 120
DATES = pd.period_range("2000-01", periods=PERIODS + 6, freq="M")


def simulated():
    """The loading of x0 follows z, that of x1 breaks in 2005-01, and that of x2 switches."""
    rng = np.random.default_rng(0)
    factor, driver = autoregression(rng, PERIODS, 0.5), autoregression(rng, PERIODS + 6, 0.8)
    loadings = np.ones((PERIODS, 7))
    loadings[:, 0] += np.tanh(2 * driver[:PERIODS])
    loadings[60:, 1] -= 1.5
    loadings[:, 2] += 1.5 * (np.arange(PERIODS) // 17 % 2)
    values = loadings * factor[:, None] + 0.4 * rng.normal(size=loadings.shape)
    values[:20, 3] = values[-8, 0] = np.nan
    table = pd.DataFrame(values, DATES[:PERIODS]).add_prefix("x")
    return table.assign(z=3 + 2 * driver[:PERIODS]), pd.Series(3 + 2 * driver, DATES, name="w")


DATA, TABLE = simulated()
LAWS = {
    "smooth-transition": ssf.SmoothTransition("z"),
    "unknown-break": ssf.UnknownBreak(),
    "score-driven": ssf.ScoreDriven("student-t"),
    "switching": ssf.Switching(2),
}


@functools.cache
def fitted(name):
    return ssf.TimeVaryingFactor(1, LAWS[name]).fit(DATA, "x0")


def series_of(fit, name):
    """The standardised values, the factor, and the parameters of one series."""
    column = fit.sample.series.index(name)
    own = {key: value[column] for key, value in fit.estimates["dynamics"].items()}
    own |= fit.estimates.get("shared", {}) | {"obs_var": fit.estimates["obs_var"][column]}
    return fit.sample.values[:, column], fit.factors()["factor_1"].to_numpy(), own


def factor_ahead(fit, steps):
    """The means and variances of the factor's forecasts."""
    slope, shock = fit.sample.transition.item(), fit.sample.shock_cov.item()
    ahead = np.arange(1, steps + 1)
    mean = fit.factors().iloc[-1].item() * slope**ahead
    return mean, shock * (1 - slope ** (2 * ahead)) / (1 - slope**2)


def standardized(fit, name, steps, **options):
    """The means and variances of a series' forecasts."""
    table = fit.forecast(steps, series=name, **options)
    return (table["mean"] - DATA[name].mean()) / sd_of(fit, name), (
        table["sd"] / sd_of(fit, name)
    ) ** 2


def sd_of(fit, name):
    return fit.sample.scaling.sd[fit.sample.series.index(name)]


def regression(y, design, prior, obs_var):
    """The log density of y = design @ b + e, with b ~ N(0, prior); and b's mean and covariance."""
    from scipy import stats

    seen = ~np.isnan(y)
    y, design = y[seen], design[seen]
    cov = design @ prior @ design.T + obs_var * np.eye(len(y))
    gain = prior @ design.T @ np.linalg.inv(cov)
    return stats.multivariate_normal.logpdf(y, cov=cov), gain @ y, prior - gain @ design @ prior
