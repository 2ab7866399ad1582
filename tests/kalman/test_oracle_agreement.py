"""Each structure compiles once; the variations of values and gaps reuse it."""

import jax
import numpy as np
import pytest

from ssfactor import kalman
from tests import oracle

EVERYTHING = tuple(oracle.RANKS)
STRUCTURES = {
    "known": {},
    "stationary-declared": {"start": "stationary", "exact": (1, 5), "n_loaded": 2},
    "varying-partly-diffuse": {"varying": EVERYTHING, "diffuse": (0, 2)},
    "diffuse": {"start": "diffuse", "intercepts": False},
    "full-partly-stationary": {"obs_rank": 6, "start": "stationary", "diffuse": (1,)},
    "full-varying": {"obs_rank": 6, "varying": ("obs_cov", "transition")},
}
GAPS = {"missing": 0.25, "blank_rows": (0, 4)}
VARIATIONS = {
    "complete": {},
    "missing-cells": {"missing": 0.3},
    "blank-rows": {"blank_rows": (0, 3, 7)},
    "fewer-series-than-states": {"sparse_rows": (0, 1, 5)},
    "zero-variances": {"zero_variances": (1, 5)},
    "zero-variances-and-gaps": {"zero_variances": (1, 5), **GAPS},
    "singular-state-cov": {"state_rank": 1, **GAPS},
    "no-state-noise": {"state_rank": 0},
}


@jax.jit(static_argnames="method")
def run(system, y, method):
    functions = kalman.loglik, kalman.kalman_filter, kalman.kalman_smoother
    return [function(system, y, method=method, fallback=False) for function in functions]


def check(case, method):
    loglik, filtered, smoothed = run(case.system(), case.y, method)
    oracle.assert_close(loglik, oracle.loglik(case), name="loglik")
    oracle.assert_matches(filtered, oracle.kalman_filter(case))
    oracle.assert_matches(smoothed, oracle.kalman_smoother(case))
    assert (filtered.filtered_diffuse_cov is None) == (not case.diffuse)


@pytest.mark.parametrize("variation", VARIATIONS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_random_systems(structure, variation, method):
    for seed in range(3):
        check(oracle.random_case(seed, **STRUCTURES[structure], **VARIATIONS[variation]), method)


@pytest.mark.parametrize("structure", ["known", "diffuse", "varying-partly-diffuse"])
@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_more_zero_variances_than_states(structure, missing, method):
    for seed in range(3):
        options = {"zero_variances": (0, 2, 3, 5), "missing": missing}
        check(oracle.random_case(seed, **STRUCTURES[structure], **options), method)


def test_more_declared_zero_variances_than_states(method):
    exact = (0, 2, 3, 5)
    for seed in range(3):
        check(oracle.random_case(seed, zero_variances=exact, exact=exact, missing=0.1), method)


@pytest.mark.parametrize("structure", ["full-partly-stationary", "full-varying"])
@pytest.mark.parametrize("rank", [4, 2])
def test_singular_observation_covariance(structure, rank, method):
    for seed in range(3):
        options = STRUCTURES[structure] | {"obs_rank": rank, "missing": 0.1 * seed}
        check(oracle.random_case(seed, **options), method)


def test_no_observations(method):
    check(oracle.random_case(0, missing=1.0), method)


def test_data_that_contradict_a_zero_variance(method):
    case = oracle.random_case(0, zero_variances=(0, 2, 3, 5))
    case.y[4, 5] += 0.01
    loglik, filtered, smoothed = run(case.system(), case.y, method)
    assert loglik == filtered.loglik == smoothed.loglik == -np.inf


def test_sizes_that_coincide_are_not_read_as_time(method):
    check(oracle.random_case(0, n_periods=3, n_series=3, varying=("obs_var",)), method)


@pytest.mark.parametrize("gaps", [{}, {"blank_rows": (70,)}, {"missing": 0.05}])
@pytest.mark.parametrize("slow", [False, True])
def test_long_samples_whether_or_not_the_filter_settles(gaps, slow):
    case = oracle.random_case(0, n_periods=80, **STRUCTURES["stationary-declared"], **gaps)
    if slow:
        case = case.changed(transition=0.999 * np.eye(3), state_cov=1e-4 * np.eye(3))
    actual = kalman.loglik(case.system(), case.y, "collapsed", fallback=False)
    oracle.assert_close(actual, oracle.loglik(case))


@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize("standardized", [False, True])
def test_prepared_observations(standardized, missing):
    options = STRUCTURES["stationary-declared"] | {"intercepts": False, "zero_variances": (5,)}
    case = oracle.random_case(0, missing=missing, **options)
    prepared = kalman.Observations.of(case.y, standardized=standardized)
    oracle.assert_close(kalman.loglik(case.system(), prepared), oracle.loglik(case))


def test_more_states_than_are_unrolled():
    check(oracle.random_case(0, n_series=20, n_states=14, exact=(), missing=0.2), "collapsed")
