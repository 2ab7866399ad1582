"""Badly conditioned systems, on which a covariance filter alone is silently wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import ssfactor as ssf

DENSE = [
    "auto",
    pytest.param("collapsed", marks=pytest.mark.slow),
    pytest.param("parallel", marks=pytest.mark.slow),
]


def normal(*size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def vague_trend(first):
    return ssf.StateSpace(
        design=np.array([[1.0, 0]]),
        obs_var=np.array([1e-3]),
        transition=np.array([[1.0, 1], [0, 1]]),
        state_cov=np.diag([1e-3, 1e-5]),
        initial=ssf.Initial.known(np.zeros(2), first * np.eye(2)),
    )


TREND = np.array([[0.1], [0.3], [0.2], [0.5], [0.6], [0.6], [0.9], [1.0]])


@pytest.mark.parametrize("method", DENSE)
@pytest.mark.parametrize("first", [1e6, 1e12, 1e20])
def test_a_large_first_variance_in_the_smoother(first, method):
    smoothed = ssf.kalman_smoother(vague_trend(first), TREND, method)
    assert smoothed.cov[0, 1, 1] == pytest.approx(1.924467e-4, rel=1e-6)


def test_the_fast_path_alone_fails_there_and_knows_it():
    found = ssf.kalman.loglik_and_error(vague_trend(1e14), TREND)
    right = ssf.kalman.loglik_and_error(vague_trend(1e14), TREND, "square-root")
    assert abs(found.result - right.result) > 1e-3
    assert right.is_trusted and not found.is_usable


def test_a_large_first_variance_with_a_full_error_covariance():
    decay = 0.06 * np.array([3, 6, 12, 24, 36, 60, 84, 120])
    slope = (1 - np.exp(-decay)) / decay
    design = np.c_[decay**0, slope, slope - np.exp(-decay)]
    y = (0.05 + 0.003 * normal(60, 3).cumsum(0)) @ design.T + 5e-4 * normal(60, 8, seed=1)
    rest = {
        "design": design,
        "transition": np.eye(3),
        "state_cov": 9e-6 * np.eye(3),
        "initial": ssf.Initial.known(np.zeros(3), 1e6 * np.eye(3)),
    }
    full = ssf.kalman_filter(ssf.StateSpace(obs_cov=25e-8 * np.eye(8), **rest), y)
    diagonal = ssf.loglik(ssf.StateSpace(obs_var=np.full(8, 25e-8), **rest), y)
    assert full.loglik == pytest.approx(float(diagonal), abs=1e-6)


def regression(x):
    count = x.shape[1]
    return ssf.StateSpace(
        design=x[:, None],
        obs_var=np.ones(1),
        transition=np.eye(count),
        state_cov=np.zeros((count, count)),
        initial=ssf.Initial.diffuse(),
    )


def calendar(per_year, powers, periods=120):
    """Powers of the date, and of the date less its mean: one span, and one determinant."""
    date = 1990 + np.arange(periods) / per_year
    return (np.vander(x, powers, increasing=True) for x in (date, date - date.mean()))


@pytest.mark.parametrize(
    ("per_year", "powers"), [(12, 3), (52, 3), pytest.param(260, 2, marks=pytest.mark.slow)]
)
def test_a_diffuse_regression_on_calendar_time(per_year, powers):
    (x, centred), y = calendar(per_year, powers), normal(120, 1)
    q, r = np.linalg.qr(centred)
    squares = np.sum((y - q @ (q.T @ y)) ** 2)
    right = -(120 * np.log(2 * np.pi) + squares) / 2 - np.log(abs(np.diag(r))).sum()
    assert ssf.loglik(regression(x), y) == pytest.approx(right, abs=1e-6)
    variances = ssf.kalman_smoother(regression(x), y).cov[:, -1, -1]
    np.testing.assert_allclose(variances, r[-1, -1] ** -2, 1e-6)


@pytest.mark.slow
def test_the_filter_and_forecast_of_that_regression():
    (x, centred), y = calendar(12, 3, 124), normal(120, 1)
    past, future = centred[:120], centred[120:]
    coefficients, cov = np.linalg.lstsq(past, y[:, 0])[0], np.linalg.inv(past.T @ past)
    filtered = ssf.kalman_filter(regression(x[:120]), y)
    assert filtered.filtered_mean[-1, -1] == pytest.approx(coefficients[-1], rel=1e-6)
    ahead = ssf.forecast(regression(x), y, 4)
    np.testing.assert_allclose(ahead.mean[:, 0], future @ coefficients, atol=1e-6)
    np.testing.assert_allclose(ahead.var[:, 0], 1 + np.diag(future @ cov @ future.T), 1e-6)


def test_what_no_path_can_compute_is_refused():
    x, _ = calendar(3e4, 3)
    with pytest.raises(ssf.InputError, match=r"badly conditioned.*collinear"):
        ssf.loglik(regression(x), normal(120, 1))
    assert (
        jax.jit(ssf.loglik, static_argnums=2)(regression(x), normal(120, 1), "square-root") < -1e300
    )


@pytest.mark.parametrize("method", DENSE)
def test_a_stationary_start_with_repeated_roots(method):
    from statsmodels.tsa.api import SARIMAX

    polynomial = np.poly([0.98] * 4)
    transition = np.vstack([-polynomial[1:], np.eye(3, 4)])
    y = scipy.signal.lfilter([1], polynomial, normal(30))[:, None]
    system = ssf.StateSpace(
        design=np.eye(1, 4),
        obs_var=np.zeros(1),
        transition=transition,
        state_cov=np.diag([1.0, 0, 0, 0]),
        initial=ssf.Initial.stationary(),
    )
    right = SARIMAX(y, order=(4, 0, 0)).loglike(np.r_[transition[0], 1])
    assert ssf.loglik(system, y, method) == pytest.approx(right, abs=2e-3)
    # The variance is the sum of the squared responses to a shock.
    responses = scipy.signal.lfilter([1], polynomial, np.eye(1, 5000)[0])
    with_no_data = ssf.kalman_filter(system, np.full((1, 1), np.nan), method, fallback=False)
    assert with_no_data.predicted_cov[0, 0, 0] == pytest.approx(responses @ responses, rel=1e-6)


def tiny(variance, **promises):
    return ssf.StateSpace(
        design=normal(6, 2),
        obs_var=jnp.ones(6).at[0].set(variance),
        transition=np.eye(2) / 2,
        state_cov=np.eye(2),
        initial=ssf.Initial.known(np.zeros(2), np.eye(2)),
        **promises,
    )


def test_a_tiny_variance_among_the_collapsed_series():
    right = ssf.loglik(tiny(1e-16), normal(50, 6), "univariate", fallback=False)
    assert ssf.loglik(tiny(1e-16, exact=()), normal(50, 6)) == pytest.approx(float(right), abs=1e-9)


def test_the_change_of_path_under_a_trace_and_in_a_batch():
    def slopes(method, fallback):
        def loglik(variance):
            return ssf.loglik(tiny(variance, exact=()), normal(50, 6), method, fallback=fallback)

        return jax.jit(jax.vmap(jax.value_and_grad(loglik)))

    guarded, plain = slopes("auto", True), slopes("univariate", False)
    # At zero the collapsed path's slope is NaN, which must not reach the result.
    for variances in ([1.0, 0.5], [1.0, 1e-16], [0.0, 1e-12]):
        np.testing.assert_allclose(guarded(np.array(variances)), plain(np.array(variances)), 1e-7)


def test_single_precision_on_the_square_root_path():
    right = ssf.kalman_smoother(vague_trend(1e6), TREND)
    single = jax.tree.map(lambda x: x.astype(np.float32), (vague_trend(1e6), TREND))
    found = ssf.kalman_smoother(*single, "square-root")
    assert found.cov.dtype == np.float32
    np.testing.assert_allclose(found.cov[:, 1, 1], right.cov[:, 1, 1], 1e-5)
    np.testing.assert_allclose(found.loglik, right.loglik, 1e-5)
