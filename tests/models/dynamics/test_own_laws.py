import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from ssfactor.models.time_varying._regression import SeriesLikelihood
from tests.models.dynamics.panel import (
    DATA,
    PERIODS,
    factor_ahead,
    regression,
    series_of,
    standardized,
)


class Wave(ssf.LoadingDynamics):
    """A wave of one frequency for all series and of a random size, and a trend that is shrunk."""

    def start(self, layout):
        return {"slope": 0.0, "frequency": ssf.Shared(ssf.Positive(3.0))}

    def process(self, params, layout):
        wave = jnp.cos(params["frequency"] * layout.elapsed)
        return ssf.LoadingProcess(
            readout=jnp.stack([jnp.ones_like(wave), wave], axis=-1)[:, None],
            first_cov=jnp.diag(jnp.array([0, 0.2])),
            intercept=params["slope"] * layout.elapsed[:, None],
            penalty=2 * params["slope"] ** 2,
        )


def wave_rows(frequency, periods=PERIODS):
    elapsed = np.arange(periods) / (PERIODS - 1)
    return np.column_stack([np.ones(periods), np.cos(frequency * elapsed)]), elapsed


@functools.cache
def waves():
    return ssf.TimeVaryingFactor(1, Wave()).fit(DATA.iloc[:, :4])


def wave_objective(point):
    fit = waves()
    (rows, elapsed), factor = wave_rows(point[-1]), fit.factors().to_numpy()
    total = -2 * np.sum(point[4:8] ** 2)
    for y, obs_var, slope in zip(fit.sample.values.T, point[:4], point[4:8], strict=True):
        net = y - slope * elapsed * factor[:, 0]
        total += regression(net, factor * rows, np.diag([1, 0.2]), obs_var)[0]
    return total


def test_a_shared_parameter_and_a_penalty_reach_the_dense_maximum_with_its_errors():
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    fit = waves()
    names = [*fit.params.filter(regex="obs_var|slope").index, "loading_frequency"]
    point = fit.params[names].to_numpy()
    assert fit.converged and len(fit.params) == 9 and fit.n_params == 13
    assert fit.loglik + fit.log_prior == pytest.approx(wave_objective(point), rel=1e-10)
    assert fit.log_prior == pytest.approx(-2 * np.sum(point[4:8] ** 2))
    cov = np.linalg.inv(-approx_hess(point, wave_objective, epsilon=2e-4))
    assert (
        np.abs(approx_fprime(point, wave_objective, centered=True) * np.diag(cov) ** 0.5).max()
        < 1e-3
    )
    assert_allclose(fit.cov_params().loc[names, names], cov, rtol=0.01, atol=1e-6)


def test_a_readout_and_an_intercept_that_vary_reach_the_loadings_and_the_forecasts():
    fit = waves()
    y, factor, own = series_of(fit, "x1")
    rows, elapsed = wave_rows(own["frequency"], PERIODS + 3)
    net = y - own["slope"] * elapsed[:PERIODS] * factor
    design = factor[:, None] * rows[:PERIODS]
    _, mean, cov = regression(net, design, np.diag([1, 0.2]), own["obs_var"])
    path, doubt = rows @ mean + own["slope"] * elapsed, np.sum(rows @ cov * rows, 1)
    found = fit.loadings().loc["factor_1"].loc["x1"]
    assert_allclose([found["mean"], found["sd"] ** 2], [path[:PERIODS], doubt[:PERIODS]], atol=1e-9)
    (centre, spread), path, doubt = factor_ahead(fit, 3), path[PERIODS:], doubt[PERIODS:]
    variance = doubt * centre**2 + (path**2 + doubt) * spread + own["obs_var"]
    assert_allclose(standardized(fit, "x1", 3), [path * centre, variance], atol=1e-9)


def test_the_same_law_in_a_reduced_rank_regression():
    model = ssf.ReducedRank(1, 0, Wave(), 0, False, "prior")
    likelihood = model.likelihood(DATA, "x1", predictors=["x4", "x5"])
    raw = likelihood.start | {"dynamics": likelihood.start["dynamics"] | {"slope": np.array(0.4)}}
    with jax.enable_x64():
        value, params = float(likelihood(raw)), ssf.constrain(raw)
    (rows, elapsed), x = wave_rows(3.0), np.asarray(likelihood.structure.predictors)
    design = (x[:, :, None] * rows[:, None]).reshape(PERIODS, 4)
    prior = np.diag([float(params["prior_variance"]), 0.2] * 2)
    net = likelihood.y[:, 0] - 0.4 * elapsed * x.sum(1)
    dense = regression(net, design, prior, params["errors"].item())[0]
    assert value == pytest.approx(dense - 2 * 0.4**2, rel=1e-10)


class Given(ssf.LoadingDynamics):
    law: object

    def start(self, layout):
        return {}

    def process(self, params, layout):
        return self.law


def tracker(law, values, factors):
    layout = ssf.LoadingLayout(("a", "b"), 1, None, np.arange(len(values)), np.ones(()))
    one = SeriesLikelihood(
        factors, Given(law), layout, np.nan_to_num(values), 1.0 - np.isnan(values)
    )
    return one.at({"obs_var": jnp.array(0.5), "dynamics": {}})


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    values = rng.normal(size=14)
    values[[4, 10, 11, 12, 13]] = np.nan
    with jax.enable_x64():
        yield values, rng.normal(size=(14, 2))


def test_feedback_on_uncertain_states_is_a_plain_loop(series):
    """A forgetting factor, which a running mean of the squared errors sets; and a shift."""

    def react(found, memory):
        memory = 0.8 * memory + 0.2 * found.error[0] ** 2
        return ssf.Reaction(0.1 * found.score, memory * found.belief.cov, memory)

    law = ssf.LoadingProcess(0.9 * np.eye(1), feedback=ssf.Feedback(react, 0.3))
    mean, cov, memory, loglik, means = np.zeros(2), np.eye(2), 0.3, 0.0, []
    for value, row in zip(*series, strict=True):
        error, variance = np.nan_to_num(value - row @ mean), row @ cov @ row + 0.5
        if not np.isnan(value):
            loglik += stats.norm.logpdf(error, 0, variance**0.5)
            gain = cov @ row / variance
            mean, cov = mean + gain * error, cov - np.outer(gain, gain) * variance
        means.append(mean)
        memory = 0.8 * memory + 0.2 * error**2
        mean, cov = 0.9 * mean + 0.1 * row * error / variance, (0.81 + memory) * cov
    one = tracker(law, *series)
    assert_allclose(one.loglik().result, loglik, rtol=1e-12)
    assert_allclose(one.filtered().mean, means, atol=1e-12)
    assert_allclose(one.smoothed().mean[9:], means[9:], atol=1e-12)


def test_feedback_on_known_states_is_the_same_without_its_short_cut(series):
    def react(found, memory):
        sizes = found.loglik + found.error_score[0] * found.error_information[0]
        return ssf.Reaction(0.1 * sizes * found.information @ found.score + found.belief.mean / 9)

    short, plain = (
        tracker(
            ssf.LoadingProcess(
                0.7 * np.eye(1),
                shocks,
                intercept=np.array([1, -1]),
                known_start=True,
                feedback=ssf.Feedback(react),
            ),
            *series,
        )
        for shocks in (None, np.zeros((1, 1)))
    )
    assert_allclose(short.loglik().result, plain.loglik().result, rtol=1e-12)
    for ours, theirs in zip(short.smoothed(), plain.smoothed(), strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.slow
def test_regimes_with_states_have_the_moments_of_their_simulated_paths(series):
    processes = [
        ssf.LoadingProcess(np.eye(1) * slope, np.eye(1) * shock, intercept=level)
        for slope, shock, level in ((0.9, 0.01, 1.0), (0.3, 0.5, -1.0))
    ]
    law = ssf.LoadingRegimes(processes, np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.2, 0.8]))
    blank = tracker(law, np.full(14, np.nan), series[1])
    draws = np.array(
        jax.jit(jax.vmap(blank.simulated))(jax.random.split(jax.random.key(0), 100_000))
    )
    cells = ssf.condition(blank.linear().system, np.full((14, 1), np.nan))
    wanted = cells.moments(np.eye(14)[..., None])
    assert_allclose(draws.mean(0), wanted.mean, atol=0.03)
    assert_allclose(np.cov(draws.T), wanted.cov, atol=0.03 * np.diag(wanted.cov).max())

    # With data, the linear system has the moments of Kim's smoother, in gaps and ahead.
    one = tracker(law, *series)
    linear = one.linear()
    run = ssf.kalman_smoother(linear.system, series[0][:, None])
    for ours, theirs in zip(linear.moments(run.mean, run.cov), one.smoothed(), strict=True):
        assert_allclose(ours[:-1], theirs[:-1], atol=1e-9)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (
            ssf.LoadingProcess(readout=np.ones((PERIODS, 2))),
            r"`readout` of shape \(120, 2\). It must be \(2,\) or \(1, 2\) or \(120, 1, 2\)",
        ),
        (ssf.LoadingProcess(np.eye(2), readout=np.ones(1)), r"`readout` of shape \(1,\)"),
        (ssf.LoadingProcess(shock_cov=np.ones(1)), r"must be \(1, 1\) or \(1, 1, 1\) or"),
        (ssf.LoadingProcess(intercept=np.ones(PERIODS)), r"must be \(\) or \(1,\) or \(120, 1\)"),
        (ssf.LoadingProcess(diffuse=[1]), "has 1 states"),
        (ssf.LoadingProcess(feedback=ssf.Feedback(lambda found, _: found.score)), "a Reaction"),
        (ssf.LoadingProcess(feedback=ssf.Feedback(lambda *_: ssf.Reaction(0.1))), r"shape \(1,\)"),
        (
            ssf.LoadingRegimes([ssf.LoadingProcess(), ssf.LoadingProcess(np.eye(2))], 0),
            "same states",
        ),
        (ssf.LoadingRegimes([ssf.LoadingProcess()] * 2, np.eye(3)), r"shape \(2, 2\)"),
        (None, "must give a LoadingProcess"),
    ],
)
def test_a_mistake_in_a_process_is_named(law, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.TimeVaryingFactor(1, Given(law)).fit(DATA)
