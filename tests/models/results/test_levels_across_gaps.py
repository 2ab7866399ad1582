"""Forecasts in levels use every level that was published."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf

COUNT, STEPS, PERSISTENCE = 24, 3, 0.7
GAPS = {"before the last": [22], "alternate": [18, 20, 22], "earlier and last": [1, 18, 19, 23]}


def autoregression(params):
    return ssf.StateSpace(
        design=jnp.ones((1, 1)),
        obs_var=jnp.zeros(1),
        transition=params["persistence"].reshape(1, 1),
        state_cov=params["variance"].reshape(1, 1),
        initial=ssf.Initial.stationary(),
    )


def fitted(levels, code, persistence=PERSISTENCE):
    frame = pd.DataFrame({"p": levels}, pd.period_range("2024-01", periods=COUNT, freq="M"))
    start = {"persistence": ssf.Fixed(persistence), "variance": ssf.Positive(1e-5)}
    return ssf.StateSpaceModel(autoregression, start).fit(ssf.Panel(frame, code))


def dense_law(path, order, variance):
    """Condition on the known points of a path whose differences are an AR(1), by its precision."""
    differences = np.diff(np.eye(len(path)), order, axis=0)
    lags = np.abs(np.subtract.outer(*[np.arange(len(differences))] * 2))
    cov = variance / (1 - PERSISTENCE**2) * PERSISTENCE**lags
    precision, unknown = differences.T @ np.linalg.solve(cov, differences), np.isnan(path)
    cov = np.linalg.inv(precision[np.ix_(unknown, unknown)])
    return -cov @ precision[np.ix_(unknown, ~unknown)] @ path[~unknown], np.sqrt(np.diag(cov))


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("code", range(1, 8))
def test_against_a_dense_calculation(code, gaps):
    order, logs = (2 if code == 7 else (code - 1) % 3), code >= 4
    path = 1e-4 * np.random.default_rng(code).normal(size=COUNT)
    for _ in range(order):
        path = path.cumsum()
    path[GAPS[gaps]] = np.nan
    fit = fitted(np.exp(path) if logs else path, code)
    mean, sd = dense_law(np.r_[path, [np.nan] * STEPS], order, fit.params["variance"])
    late = int(np.isnan(path[-1]))
    table = pd.concat(
        [fit.nowcast("p", units="level"), fit.forecast(STEPS, series="p", units="level")[1:]]
    )
    bounds = (np.log if logs else np.asarray)(table[["lower", "upper"]].to_numpy())
    wanted = mean[-STEPS - late :, None] + 1.959963984540054 * np.outer(
        sd[-STEPS - late :], [-1, 1]
    )
    # Code 7 is code 6 to first order in these small changes, and is simulated.
    assert_allclose(bounds, wanted, atol=(0.05 if code == 7 else 1e-7) * sd[-1], rtol=0)
    assert table.index[0] == pd.Period("2026-01") - late


def test_white_noise_second_differences_give_three_fifths_of_the_surprise_to_growth():
    known = [100.0, 100.4, 100.5, 101.0, 101.1, 101.6, 101.7, 102.2, 102.4, np.nan, 104.0]
    fit = fitted([np.nan] * (COUNT - len(known)) + known, 6, persistence=0.0)
    row = fit.forecast(1, series="p", units="level").iloc[-1]
    assert np.sqrt(row.lower * row.upper) == pytest.approx(104.93, abs=0.01)
