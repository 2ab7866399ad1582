import re

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.simulation import supervised_panel
from tests import oracle

TRUTH = supervised_panel(n_periods=120, n_series=12, n_factors=1, seed=1)
MODEL = ssf.SupervisedFactor(1)


def with_gaps(frame=TRUTH.data):
    frame = frame.copy()
    frame.iloc[40] = np.nan
    frame.iloc[-1, :5] = np.nan
    return frame


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(with_gaps(), "target")


def dense_case(fit, steps=0):
    names = ("design", "obs_var", "transition", "state_cov", "state_intercept")
    arrays = {name: getattr(fit.system, name) for name in names}
    return oracle.Case(
        arrays, np.pad(fit.likelihood.y, ((0, steps), (0, 0)), constant_values=np.nan)
    )


@pytest.fixture(scope="module")
def jurado(data_dir):
    panel = ssf.read_panel(data_dir / "jurado_ludvigson_ng_2013.csv")
    return panel.drop("Agg wkly hours").between("1960-03", "1986-01")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factors", "loglik", "change"),
    [
        (1, -56303.268, -0.1200),
        (2, -55048.856, -0.3282),
        (3, -54653.909, -0.3247),
    ],
)
def test_reaches_the_known_optima(jurado, factors, loglik, change):
    fit = ssf.SupervisedFactor(factors).fit(jurado, "Fed Funds")
    assert fit.converged
    assert fit.method == "collapsed"
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert fit.forecast(1).loc["1986-02", "mean"] == pytest.approx(change, abs=1e-4)


def test_likelihood_factors_and_forecasts_match_the_dense_oracle(fit):
    assert fit.converged
    assert fit.loglik == pytest.approx(oracle.loglik(dense_case(fit)), abs=1e-8)
    ahead, target = oracle.forecast(dense_case(fit, 3), 3), with_gaps()["target"]
    table = fit.forecast(3, coverage=0.9)
    assert list(table.index.astype(str)) == ["2010-01", "2010-02", "2010-03"]
    assert_allclose(table["mean"], target.mean() + target.std() * ahead.mean[:, -1])
    assert_allclose(table["sd"], target.std() * np.sqrt(ahead.var[:, -1]))
    assert_allclose(table["upper"] - table["mean"], 1.6448536 * table["sd"])
    assert_allclose(fit.factors("filtered").iloc[-1], fit.factors().iloc[-1])
    assert fit.factors().shape == (120, 1)
    assert fit.factors()["factor_1"].corr(TRUTH.factors["factor_1"]) > 0.85


def test_levels_accumulate_from_the_last_known_one():
    levels = with_gaps(TRUTH.data)
    levels["target"] = TRUTH.data["target"].cumsum()
    levels.iloc[-2:, -1] = np.nan
    fit = MODEL.fit(ssf.Panel(levels, {name: 1 + (name == "target") for name in levels}), "target")
    joint, change = oracle.Joint(dense_case(fit, 2)), levels["target"].diff()
    mean, cov, _ = joint.given(120)[1](joint.observations[-4:, -1].cumsum(0)[2:])
    table = fit.forecast(2, units="level")
    drift = change.mean() * np.array([3, 4])
    assert_allclose(table["mean"], levels["target"].iloc[-3] + drift + change.std() * mean)
    assert_allclose(table["sd"], change.std() * np.sqrt(np.diag(cov)))


def test_the_ragged_last_row_is_used(fit):
    changed = with_gaps()
    changed.iloc[-1, 5:-1] += 5
    moved = MODEL.fit(changed, "target", start=fit).forecast(1)["mean"].iloc[0]
    assert moved > fit.forecast(1)["mean"].iloc[0] + 0.2


def test_units_change_only_the_units(fit):
    scaled = MODEL.fit(with_gaps() * np.geomspace(1e-12, 1e12, 13), "target")
    assert scaled.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert_allclose(scaled.forecast(2), 1e12 * fit.forecast(2), rtol=1e-3)
    for kind in ("sample", "model"):
        ratio = fit.supervision_ratio(autocovariance=kind)
        assert ((ratio > 0) & (ratio < 1)).all().all()
        assert_allclose(scaled.supervision_ratio(autocovariance=kind), ratio, rtol=1e-3)


def test_a_second_fit_is_repeatable_and_compiles_nothing(fit):
    MODEL.fit(with_gaps(), "target")  # compiled programs may have been dropped between tests
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    again = MODEL.fit(with_gaps(), "target")
    other = MODEL.fit(with_gaps(supervised_panel(120, 12, 1, seed=2).data), "target", seed=5)
    assert not [event for event in events if "compile" in event]
    assert again.loglik == fit.loglik != other.loglik
    assert MODEL.fit(with_gaps(), "target", start=fit).maximum.evaluations < 3


def test_a_capped_fit_says_so():
    with pytest.warns(ssf.ConvergenceWarning, match="iteration limit"):
        capped = MODEL.fit(with_gaps(), "target", max_iterations=1)
    assert not capped.converged
    assert "max_iterations" in str(capped.summary())


def test_given_loadings_are_matched_by_name_and_their_scale_is_absorbed(fit):
    table = pd.DataFrame({"f": 1000.0}, index=TRUTH.data.columns[-2::-1])
    given = ssf.SupervisedFactor(1, loadings=table).fit(with_gaps(), "target")
    assert given.loglik == pytest.approx(fit.loglik, abs=1e-5)


@pytest.mark.slow
def test_free_loadings_nest_the_others(fit):
    free, pca = (
        ssf.SupervisedFactor(1, kind).fit(with_gaps(), "target") for kind in ("free", "pca")
    )
    assert free.converged and pca.converged
    assert free.loglik > max(fit.loglik, pca.loglik)
    assert free.loglik == pytest.approx(oracle.loglik(dense_case(free)), abs=1e-8)
    assert (free.loadings() == 1).sum().sum() == 1
    assert len(free.params) == len(fit.params) + 11


def test_several_targets_and_lags_have_the_right_likelihood_and_gradient():
    frame = with_gaps().iloc[30:60]
    likelihood = ssf.SupervisedFactor(1, var_lags=2).likelihood(frame, ["target", "x3"])
    with jax.enable_x64():
        start, unravel = ravel_pytree(likelihood.start)
        start += 0.1 * np.random.default_rng(0).normal(size=start.size)
        value, gradient = jax.jit(jax.value_and_grad(likelihood))(unravel(start))
        direction = np.random.default_rng(1).normal(size=start.size)

        def dense(step):
            system = jax.device_get(likelihood.system(unravel(start + step * direction)))
            names = ("design", "obs_var", "transition", "state_cov", "state_intercept")
            return oracle.loglik(oracle.Case({n: getattr(system, n) for n in names}, likelihood.y))

        assert value == pytest.approx(dense(0), abs=1e-8)
        slope = ravel_pytree(gradient)[0] @ direction
        assert slope == pytest.approx((dense(1e-5) - dense(-1e-5)) / 2e-5, rel=1e-6)
    assert_allclose(likelihood.y[0, -1], ((frame.x3 - frame.x3.mean()) / frame.x3.std()).iloc[0])


@pytest.mark.slow
def test_more_series_than_periods_with_a_duplicate():
    frame = supervised_panel(60, 119, 1).data
    frame.insert(0, "twin", frame["x7"])
    assert MODEL.fit(frame, ["target"]).forecast(2).index.names == ["series", "date"]
    with pytest.raises(ssf.InputError, match="'twin' and 'x7'"):
        ssf.SupervisedFactor(1, "free").fit(frame, "target")


@pytest.mark.slow
def test_a_tiny_array_with_a_blank_row():
    values = np.random.default_rng(0).normal(size=(40, 3))
    values[17] = np.nan
    fit = MODEL.fit(values, 2)
    assert np.isfinite(fit.loglik)
    assert np.isfinite(fit.forecast(2).to_numpy()).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: MODEL.fit(TRUTH.data, "targte"), "nearest names are 'target'"),
        (lambda: MODEL.fit(TRUTH.data.assign(x2=1.0), "target"), "'x2' is constant"),
        (lambda: MODEL.fit(TRUTH.data.iloc[:4], "target"), "too short"),
        (lambda: MODEL.fit(TRUTH.data, []), "distinct targets"),
        (lambda: ssf.SupervisedFactor(13).fit(TRUTH.data, "target"), "as many predictors"),
        (lambda: ssf.SupervisedFactor(0), "n_factors"),
        (lambda: ssf.SupervisedFactor(1, "sine"), "cosine"),
        (lambda: ssf.SupervisedFactor(2, np.ones((12, 2))).fit(TRUTH.data, "target"), "collinear"),
        (lambda: ssf.SupervisedFactor(1, np.ones((3, 1))).fit(TRUTH.data, "target"), "shape"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(ssf.InputError, match=cause):
        call()


def test_no_array_of_series_by_series_is_formed():
    likelihood = MODEL.likelihood(with_gaps(supervised_panel(50, 332, 1).data), "target")
    with jax.enable_x64():
        program = jax.jit(jax.grad(likelihood)).lower(likelihood.start).as_text()
    assert "50x333x" in program
    assert not re.search("33[23]x33[23]x", program)
