"""Results of the R package KFAS, as shipped with statsmodels."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata

from ssfactor import kalman
from tests.oracle import Case, assert_close, diagonal

MACRO = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]].to_numpy()
GROWTH = 400 * np.diff(np.log(MACRO[:21, :2]), axis=0)
TREND = np.r_[10.2394, 4.2039, 6.123123, np.ones(7)][:, None]
VAR = np.eye(2), [[0.5, 0.3], [0.2, 0.4]], [2, 3]
LINEAR_TREND = [[1, 0]], [[1, 1], [0, 1]], [8.253, 2.334], [1.993]


def blanked(y, *cells):
    y = y.copy()
    for cell in cells:
        y[cell] = np.nan
    return y


# design, transition, state variances, observation variances, data
DIFFUSE = {
    "local_level": ([[1]], [[1]], [8.253], [1.993], np.r_[10.2394, np.ones(9)][:, None]),
    "local_linear_trend": (*LINEAR_TREND, TREND),
    "local_linear_trend_missing": (*LINEAR_TREND, blanked(TREND, 1)),
    "var1": (*VAR, [0, 0], GROWTH),
    "var1_measurement_error": (*VAR, [4, 5], GROWTH),
    "var1_missing": (*VAR, [0, 0], blanked(GROWTH, np.s_[:5, 0], np.s_[8:12])),
    "dfm": ([[0.5, 0], [1, 0]], [[0.9, 0.1], [1, 0]], [1, 0], [1.5, 2], GROWTH),
}


def read(name):
    results = files("statsmodels") / "tsa/statespace/tests/results"
    return pd.read_csv(results / f"results_{name}_R.csv")


def columns(table, prefix):
    return table.filter(regex=rf"^{prefix}_?\d$").dropna().to_numpy()


@pytest.mark.parametrize("name", DIFFUSE)
def test_exact_diffuse(name):
    design, transition, state_var, obs_var, y = (np.array(part, float) for part in DIFFUSE[name])
    n, m = len(y), len(transition)
    arrays = {"design": design, "transition": transition, "obs_var": obs_var}
    system = Case(arrays | {"state_cov": np.diag(state_var)}, y, tuple(range(m))).system()
    filtered, smoothed = kalman.kalman_filter(system, y), kalman.kalman_smoother(system, y)
    table = read(f"exact_initial_{name}")

    # KFAS leaves out the Gaussian constant of each diffuse observation.
    assert_close(filtered.loglik, table["llf"][0] - 0.5 * m * np.log(2 * np.pi))
    # In the factor model's diffuse phase KFAS's state means disagree with the dense oracle and
    # with statsmodels, whose own tests pass over those rows too.
    first = 2 if name == "dfm" else 0
    assert_close(filtered.predicted_mean[first:], columns(table, "a")[first:n])
    assert_close(filtered.filtered_mean[2:], columns(table, "att")[2:n])
    assert_close(smoothed.mean[first:], columns(table, "alphahat")[first:])
    assert_close(smoothed.obs_disturbance, columns(table, "epshat"))
    assert_close(smoothed.state_disturbance[:, state_var > 0], columns(table, "etahat"))
    if "sumV" in table:
        assert_close(smoothed.cov.sum(axis=(1, 2)), table["sumV"][:n])
        assert_close(filtered.predicted_cov.sum(axis=(1, 2)), table["sumP"][:n])
    else:
        assert_close(smoothed.cov.reshape(n, -1), columns(table, "V"))
        assert_close(filtered.predicted_cov.reshape(n, -1), columns(table, "P")[:n])


def test_random_walks_with_long_gaps(method):
    gaps = np.s_[:50, 0], np.s_[19:70, 1], np.s_[39:90, 2], np.s_[119:130, ::2]
    y = blanked(np.diff(MACRO, axis=0), *gaps)
    system = kalman.StateSpace(
        design=np.eye(3),
        obs_var=np.ones(3),
        transition=np.eye(3),
        state_cov=np.eye(3),
        initial=kalman.Initial.known(np.zeros(3), 1e6 * np.eye(3)),
    )
    smoothed, table = kalman.kalman_smoother(system, y, method=method), read("smoothing")
    assert smoothed.loglik == pytest.approx(-205310.9767, abs=1e-4)
    assert_close(smoothed.mean, columns(table, "alphahat"))
    assert_close(smoothed.state_disturbance, columns(table, "etahat"))
    assert_close(smoothed.obs_disturbance, columns(table, "epshat"))
    assert_close(smoothed.obs_disturbance_var, columns(table, "Veps"))
    # A prior variance of 1e6 costs KFAS's own covariances their last digits.
    assert_close(diagonal(smoothed.cov).prod(axis=1), table["detV"], 1e-5)
