"""Equations (11) to (19) of Boldrini and Hillebrand, evaluated literally and by simulation."""

import jax
import numpy as np
import pytest

from ssfactor import kalman
from ssfactor.errors import InputError
from tests import oracle
from tests.oracle import assert_close

TARGET = 5
SUPERVISED = {"start": "stationary", "zero_variances": (TARGET,), "exact": (TARGET,)}


def literal_weights(case):
    """The weight of y[s, i] in filtered state j at t, indexed [t, j, s, i]."""
    n, p = case.y.shape
    covs = oracle.kalman_filter(case).predicted_cov
    m = covs.shape[-1]
    gains, keeps = np.zeros((n, m, p)), np.zeros((n, m, m))
    for t, seen in enumerate(~np.isnan(case.y)):
        design, noise = case.at("design", t)[seen], case.at("obs_cov", t)[np.ix_(seen, seen)]
        gain = covs[t] @ design.T @ np.linalg.inv(design @ covs[t] @ design.T + noise)
        gains[t][:, seen], keeps[t] = gain, np.eye(m) - gain @ design
    weights = np.zeros((n, m, n, p))
    for t in range(n):
        weights[t, :, t], product = gains[t], keeps[t]
        for s in reversed(range(t)):
            weights[t, :, s] = product @ case.at("transition", s) @ gains[s]
            product = product @ case.at("transition", s) @ keeps[s]
    return weights


def sample_covariance(y):
    n, centred = len(y), y - y.mean(axis=0)
    lagged = [centred[lag:].T @ centred[: n - lag] / n for lag in range(n)]
    return np.block(
        [[lagged[t - s] if t >= s else lagged[s - t].T for s in range(n)] for t in range(n)]
    )


def literal_ratio(case, series, covariance):
    weights = literal_weights(case)
    own = weights * np.isin(np.arange(case.y.shape[1]), series)
    part, whole = (
        np.einsum("tja,ab,tjb->tj", flat, covariance, flat)
        for flat in (own.reshape(*own.shape[:2], -1), weights.reshape(*own.shape[:2], -1))
    )
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


@pytest.mark.parametrize("series", [TARGET, (0, 3)])
@pytest.mark.parametrize(
    "options",
    [SUPERVISED, {"varying": tuple(oracle.RANKS), "obs_rank": 6}],
    ids=["supervised", "varying"],
)
def test_contribution(options, series):
    for missing in (0.0, 0.3):
        case = oracle.random_case(0, missing=missing, **options)
        net = np.nan_to_num(case.y - case.arrays["obs_intercept"]) * np.isin(np.arange(6), series)
        expected = np.einsum("tjsi,si->tj", literal_weights(case), net)
        assert_close(kalman.contribution(case.system(), case.y, series), expected)


def test_all_contributions_make_up_a_diffuse_filter():
    case = oracle.random_case(0, start="diffuse", intercepts=False, missing=0.2)
    parts = [kalman.contribution(case.system(), case.y, part) for part in ([0, 1, 2], [3, 4, 5])]
    assert_close(sum(parts), oracle.kalman_filter(case).filtered_mean)


@pytest.mark.parametrize("series", [TARGET, (0, 3)])
def test_ratio_from_sample_autocovariances(series):
    for seed in range(3):
        case = oracle.random_case(seed, **SUPERVISED)
        expected = literal_ratio(case, series, sample_covariance(case.y))
        assert_close(kalman.variance_ratio(case.system(), case.y, series), expected)


@pytest.mark.parametrize("gaps", [{}, {"missing": 0.2, "blank_rows": (0, 4)}], ids=str)
@pytest.mark.parametrize(
    "options",
    [SUPERVISED, {"varying": tuple(oracle.RANKS), "obs_rank": 6}],
    ids=["supervised", "varying"],
)
def test_ratio_from_model_autocovariances(options, gaps):
    case = oracle.random_case(0, **options, **gaps)
    joint = oracle.Joint(case)
    expected = literal_ratio(case, TARGET, joint.moments(joint.observations)[1])
    assert_close(kalman.variance_ratio(case.system(), case.y, TARGET, "model"), expected)


def test_ratio_against_simulated_variances():
    case = oracle.random_case(0, **SUPERVISED)
    system = case.system()

    def one_panel(key):
        y = kalman.simulate(system, key, 8).observations
        return kalman.contribution(system, y, TARGET), kalman.kalman_filter(system, y).filtered_mean

    part, whole = jax.jit(jax.vmap(one_panel))(jax.random.split(jax.random.key(0), 20_000))
    ratio = kalman.variance_ratio(system, case.y, TARGET, "model")
    # The log of a ratio of two sample variances has a standard error of at most 2 / sqrt(draws).
    np.testing.assert_allclose(part.var(axis=0) / whole.var(axis=0), ratio, 8 / np.sqrt(20_000))


@pytest.mark.parametrize("autocovariance", ["sample", "model"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_ratio_ignores_the_units_of_the_target(scale, autocovariance):
    case = oracle.random_case(0, missing=0.1, **SUPERVISED)
    units = np.where(np.arange(6) == TARGET, scale, 1.0)
    scaled = case.changed(
        design=case.arrays["design"] * units[:, None],
        obs_intercept=case.arrays["obs_intercept"] * units,
    )
    assert_close(
        kalman.variance_ratio(scaled.system(), case.y * units, TARGET, autocovariance),
        kalman.variance_ratio(case.system(), case.y, TARGET, autocovariance),
    )


def test_bad_requests():
    case = oracle.random_case(0, **SUPERVISED)
    with pytest.raises(InputError, match="series"):
        kalman.contribution(case.system(), case.y, 6)
    with pytest.raises(InputError, match="autocovariance"):
        kalman.variance_ratio(case.system(), case.y, TARGET, "spectral")
