"""A user's model with AR errors, against the same model with its errors as plain states."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ssfactor as ssf
from ssfactor.estimation._preparing import by_signs, measured_scale, pulled_back
from tests import mixed

DATES = pd.period_range("2000-01", periods=70, freq="M")
SERIES = 9
SETTINGS = {"shock": 1.0}


def start(count):
    return {
        "loadings": np.ones((count, 1)),
        "noise": ssf.Positive(np.ones(count)),
        "errors": ssf.Interval(np.zeros(count), -1, 1),
        "factor": ssf.Interval(0.5, -1, 1),
    }


def one_factor(params, **more):
    system = {
        "design": params["loadings"],
        "obs_var": params["noise"],
        "transition": params["factor"].reshape(1, 1),
        "state_cov": jnp.full((1, 1), SETTINGS["shock"]),
        "initial": ssf.Initial.stationary(),
    }
    return ssf.StateSpace(**system | more).with_ar_errors(params["errors"])


def with_oil(params, periods):
    oil = periods.regressors["oil"][:, None]
    return one_factor(
        params,
        obs_intercept=oil * np.ones(SERIES),
        obs_var=params["noise"] * (1 + oil**2),
        initial=ssf.Initial.diffuse(),
    )


def simulated(periods, count, seed=0):
    rng = np.random.default_rng(seed)
    states = rng.normal(size=(periods, count + 1))
    for t in range(1, periods):
        states[t] += np.linspace(0.8, -0.2, count + 1) * states[t - 1]
    return states[:, :1] + states[:, 1:]


def table():
    y = simulated(len(DATES), SERIES)
    y[:6, 0] = y[10:25, 1] = y[30, 2:5] = y[50:60, 3] = y[58:60, 4] = np.nan
    return pd.DataFrame(y, DATES, list("abcdefghi"))


def as_states(fit):
    """The same estimates, in a model whose system makes no promise."""
    build = fit.model.build
    plain = {
        one_factor: lambda params: build(params).dense(),
        with_oil: lambda params, periods: build(params, periods).dense(),
    }
    model = dataclasses.replace(fit.model, build=plain[build])
    sample = fit.sample
    likelihood = model._likelihood(sample)
    assert fit._cells.is_reduced and not likelihood.structure.is_reduced
    return dataclasses.replace(fit, model=model, likelihood=likelihood)


def assert_same_news(fit, plain, newer, series):
    ours, theirs = (one.news(newer, series) for one in (fit, plain))
    assert_allclose(dataclasses.astuple(ours)[:3], dataclasses.astuple(theirs)[:3], atol=1e-9)
    assert_frame_equal(ours.releases, theirs.releases, rtol=1e-7, atol=1e-9)


@pytest.fixture(scope="module")
def fit():
    return ssf.StateSpaceModel(one_factor, start(SERIES)).fit(table()[:60])


def test_the_fit_forecasts_and_smooths_as_the_whole_system_does(fit, tmp_path, monkeypatch):
    assert fit.converged and fit.likelihood.structure.gaps.long is not None
    plain = as_states(fit)
    with jax.enable_x64():
        whole = ssf.loglik(fit.system, fit.likelihood.y, "univariate")
    assert fit.loglik == pytest.approx(float(whole), abs=1e-8)
    fit.save(tmp_path / "fit.ssf")
    loaded = ssf.load(tmp_path / "fit.ssf", [one_factor])
    wanted = plain.nowcast(["a", "d"])
    assert_frame_equal(loaded.nowcast(["a", "d"]), wanted, rtol=1e-8)
    assert_frame_equal(fit.states(), plain.states(), rtol=1e-7, atol=1e-9)
    monkeypatch.setitem(SETTINGS, "shock", 4.0)  # the estimated system still answers
    assert_frame_equal(fit.nowcast(["a", "d"]), wanted, rtol=1e-8)


@pytest.mark.slow
def test_standard_errors_and_a_backtest(fit):
    plain = as_states(fit)
    assert_frame_equal(fit.inference(), plain.inference(), rtol=1e-4)
    result = ssf.backtest({"own": fit.model}, table(), "a", 2, origins=(DATES[59], DATES[60]))
    wanted = plain.forecast(2, series="a").iloc[-1][["mean", "sd"]]
    assert_allclose(result.records[["forecast", "sd"]].iloc[0], wanted, atol=1e-3)


@pytest.mark.slow
def test_regressors_and_a_diffuse_start():
    oil = pd.DataFrame({"oil": np.cos(np.arange(65))}, DATES[:65])
    fit = ssf.StateSpaceModel(with_oil, start(SERIES), regressors=oil).fit(table()[:60])
    plain = as_states(fit)
    for steps in (1, 5):
        assert_frame_equal(*(one.forecast(steps, series="d") for one in (fit, plain)), rtol=1e-8)
    assert_same_news(fit, plain, table()[58:63], "d")
    for beyond in (lambda: fit.forecast(6), lambda: fit.news(table()[60:61], "d", DATES[66])):
        with pytest.raises(ssf.InputError, match="'oil' in 2005-06"):
            beyond()


@pytest.mark.slow
def test_mixed_frequencies():
    panel = mixed.vintage("2012-03")
    fit = ssf.StateSpaceModel(one_factor, start(7), standardize=True).fit(panel)
    plain = as_states(fit)
    with jax.enable_x64():
        assert fit.loglik == pytest.approx(float(plain.likelihood(fit.maximum.raw)), abs=1e-8)
    assert_frame_equal(fit.nowcast(["a", "gdp"]), plain.nowcast(["a", "gdp"]), rtol=1e-8)


@pytest.mark.slow
def test_many_parameters_leave_a_saddle_and_converge_in_few_steps():
    saddle = start(60) | {"loadings": np.zeros((60, 1))}
    fit = ssf.StateSpaceModel(one_factor, saddle).fit(simulated(200, 60), max_iterations=200)
    assert fit.converged
    assert abs(fit.estimates["loadings"]).mean() == pytest.approx(1, abs=0.15)
    assert abs(fit.estimates["errors"] - np.linspace(0.8, -0.2, 61)[1:]).mean() < 0.08


@pytest.mark.slow
def test_many_parameters_without_ar_errors_converge_from_badly_scaled_starts():
    def white(params):
        return ssf.StateSpace(
            design=params["loadings"],
            obs_var=params["noise"],
            transition=params["factor"].reshape(1, 1),
            state_cov=np.eye(1),
            initial=ssf.Initial.stationary(),
        )

    uneven = start(60) | {"loadings": np.geomspace(1e-4, 1, 60)[:, None], "errors": None}
    fit = ssf.StateSpaceModel(white, uneven).fit(simulated(200, 60), max_iterations=700)
    assert fit.converged and fit.maximum.iterations > 500


def test_scales_are_measured_in_any_units():
    rng = np.random.default_rng(0)
    errors = np.geomspace(1e-6, 1e6, 100)
    rough = errors * rng.uniform(0.2, 50, 100) * (np.arange(100) != 7)
    found = measured_scale(lambda x: (0.0, -x / errors**2), errors, rough, rng)
    assert_allclose(found, np.where(rough > 0, errors, 0), rtol=1e-6)


def test_steps_by_signs_are_bounded_and_back_away_from_a_wall():
    def evaluate(x):  # the first entry's slope is huge, and there is no value beyond its peak
        value = -1e9 * (x[0] - 1) ** 2 - (x[1] + 2) ** 2 if x[0] <= 1.01 else -np.inf
        return value, np.array([-2e9 * (x[0] - 1), -2 * (x[1] + 2), 1.0])

    scale = np.array([0.1, 0.2, 0])
    assert_allclose(by_signs(evaluate, np.zeros(3), scale), [1, -2, 0], atol=0.05)
    assert by_signs(evaluate, np.full(3, 2.0), scale) is None


def test_only_a_logit_that_has_overshot_is_pulled_back():
    peaks = np.array([1.0, -20.0, 1.0])

    def evaluate(x):
        return -abs(x - peaks).sum(), np.sign(peaks - x)

    is_logit = np.array([True, True, False])
    assert_allclose(pulled_back(evaluate, np.array([30.0, -15, 30]), is_logit), [3, -15, 30])
    assert pulled_back(evaluate, peaks, is_logit) is None


def test_a_start_outside_the_stationary_range_is_named():
    model = ssf.StateSpaceModel(one_factor, start(SERIES) | {"errors": np.full(SERIES, 1.2)})
    with pytest.raises(ssf.InputError, match="`persistence` must lie strictly between"):
        model.fit(table()[:60])
