"""`condition` against dense Gaussian conditioning."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import ssfactor as ssf
from ssfactor import kalman
from ssfactor.compiling import jit
from tests import dense, oracle
from tests.lapack import batched_calls

SAMPLE, PERIODS, SERIES = 8, 11, 3
EACH = np.eye(PERIODS * SERIES).reshape(-1, PERIODS, SERIES)
ALL = ("design", "obs_intercept", "transition", "state_intercept", "state_cov", "obs_var")
STRUCTURES = {
    "plain": {"start": "stationary"},
    "varying": {"varying": ALL},
    "correlated": {"varying": ("obs_cov",), "obs_rank": 3},
    "diffuse": {"start": "diffuse", "blank_rows": (0,), "sparse_rows": (1, 2)},
    "singular": {"state_rank": 1, "zero_variances": (0,), "diffuse": (1,)},
}

moments = jit(kalman.JointLaw.moments)
given = jit(kalman.JointLaw.given)
sample = jit(kalman.JointLaw.sample)


def both(case, system=None):
    """The engine's law, and the oracle's, when the case's last periods lie after the sample."""
    case.y[SAMPLE:] = np.nan
    joint = oracle.Joint(case)
    cells = joint.observations.reshape(-1, joint.observations.shape[-1])
    wanted = dense.Law.of(*joint.given(SAMPLE)[1](cells))
    return ssf.condition(system or case.system(), case.y[:SAMPLE], PERIODS - SAMPLE), wanted


def random_case(name, seed=0):
    return oracle.random_case(
        seed, n_periods=PERIODS, n_series=SERIES, missing=0.25, **STRUCTURES[name]
    )


def conditions(seed):
    """An exact sum and a noisy one of all cells, and one future cell."""
    rng = np.random.default_rng(seed)
    weights = np.concatenate([rng.normal(size=(2, PERIODS, SERIES)), EACH[-2:-1]])
    return weights, rng.normal(size=3), np.array([0, 0.7, 0])


def assert_same(law, wanted):
    found = moments(law, EACH)
    known = wanted.identified
    assert (~np.any(found.flat, axis=1)).tolist() == known.tolist()
    assert_allclose(found.mean[known], wanted.mean[known], atol=1e-8)
    assert_allclose(found.cov[np.ix_(known, known)], wanted.cov[np.ix_(known, known)], atol=1e-8)


@pytest.mark.parametrize("name", STRUCTURES)
def test_moments_before_and_after_conditions(name):
    for seed in range(3):
        law, wanted = both(random_case(name, seed))
        assert_same(law, wanted)
        weights, values, sd = conditions(seed)
        assert_same(given(law, weights, values, sd), wanted.given(weights, values, sd))


@pytest.mark.slow
def test_conditions_in_turn_are_conditions_together():
    law, wanted = both(random_case("plain"))
    weights, values, sd = conditions(0)
    in_turn = law.given(weights[:2], values[:2], sd[:2]).given(weights[2:], values[2:])
    assert_same(in_turn, wanted.given(weights, values, sd))


def test_a_condition_that_is_decided_already_is_passed_over():
    case = random_case("plain")
    law, wanted = both(case)
    seen = EACH[np.flatnonzero(np.isfinite(case.y))[0]]
    weights = np.stack([EACH[-1], 3 * EACH[-1], seen])
    found = given(law, weights, np.array([1.0, 9, 9]), np.zeros(3))
    assert_same(found, wanted.given(weights[:1], [1.0], [0]))


@pytest.mark.parametrize("name", ["varying", "singular"])
@pytest.mark.slow
def test_draws_have_the_law_and_meet_exact_conditions(name):
    law, wanted = both(random_case(name))
    weights, values, sd = conditions(0)
    keys = jax.random.split(jax.random.key(0), 20_000)
    before, after = sample(law, keys), sample(given(law, weights, values, sd), keys)
    wanted.assert_draws(before)
    wanted.given(weights, values, sd).assert_draws(after)
    sums = np.tensordot(after, weights, ((1, 2), (1, 2)))
    assert_allclose(sums[:, sd == 0] - values[sd == 0], 0, atol=1e-9)
    # With common random numbers, two draws differ only along the three conditions.
    assert np.linalg.matrix_rank(np.reshape(after - before, (len(keys), -1)), 1e-7) == 3


@pytest.mark.slow
def test_a_condition_can_identify_what_the_data_left_open():
    rng = np.random.default_rng(0)
    mix = rng.normal(size=(4, 4)) * 10.0 ** rng.integers(-1, 2, (4, 1))
    back = np.linalg.inv(mix)
    arrays = {
        "design": np.outer([1, 2, -1], np.eye(4)[0]) @ back,
        "obs_var": np.ones(SERIES),
        "transition": mix @ np.roll(np.eye(4), 1, 1) @ back,
        "state_cov": 0.1 * mix @ mix.T,
    }
    y = rng.normal(size=(PERIODS, SERIES))
    y[1::4] = y[2::4] = np.nan
    law, wanted = both(oracle.Case(arrays, y, diffuse=(0, 1, 2, 3)))
    assert_same(law, wanted)
    is_open = np.isin(np.arange(PERIODS) % 4, (1, 2))
    assert np.isnan(law.sample(jax.random.key(0))).all(1).tolist() == is_open.tolist()
    arguments = (
        EACH[[9 * SERIES, 9 * SERIES + 1, -1]],
        np.array([1.0, 2.5, 0]),
        np.array([0, 0, 1.0]),
    )
    for count in (2, 3):
        own = [part[:count] for part in arguments]
        assert_same(law.given(*own), wanted.given(*own))
    assert wanted.given(*arguments).identified.all()


@pytest.mark.parametrize("series", [2, 12], ids=["as states", "as quasi-differences"])
def test_ar_errors(series):
    case = oracle.random_case(0, n_periods=PERIODS, n_series=series, n_states=1, missing=0.15)
    case.y[:3, 0] = case.y[2:7, 1] = case.y[SAMPLE:] = np.nan
    persistence, own = np.linspace(-0.5, 0.9, series), case.arrays
    whole = case.changed(
        design=np.hstack([own["design"], np.eye(series)]),
        obs_var=np.zeros(series),
        transition=block_diag(own["transition"], np.diag(persistence)),
        state_cov=block_diag(own["state_cov"], np.diag(own["obs_var"])),
        state_intercept=np.pad(own["state_intercept"], (0, series)),
        initial_mean=np.pad(own["initial_mean"], (0, series)),
        initial_cov=block_diag(own["initial_cov"], np.diag(own["obs_var"] / (1 - persistence**2))),
    )
    law, wanted = both(whole, case.system().with_ar_errors(persistence))
    assert (law.readout.persistence is not None) == (series == 12)
    found = moments(law, np.eye(PERIODS * series).reshape(-1, PERIODS, series))
    assert_allclose(found.mean, wanted.mean, atol=1e-9)
    assert_allclose(found.cov, wanted.cov, atol=1e-9)
    wanted.assert_draws(sample(law, jax.random.split(jax.random.key(1), 10_000)))


@pytest.mark.slow
def test_it_is_pure_and_its_derivative_is_right():
    case = random_case("plain")
    weights, values, sd = conditions(0)

    def figure(scale, y):
        system = case.system(case.arrays | {"state_cov": scale * case.arrays["state_cov"]})
        law = ssf.condition(system, y, PERIODS - SAMPLE).given(weights, values, sd)
        mean, cov, _ = law.moments(EACH[-1:])
        return mean[0] + cov[0, 0] + law.sample(jax.random.key(0))[-1, -1]

    y, step = case.y[:SAMPLE], 1e-5
    batched = jax.jit(jax.vmap(jax.value_and_grad(figure), (0, None)))
    scales = 1 + step * jnp.arange(-1, 2)
    found, slopes = jax.device_get(batched(scales, y))
    assert slopes[1] == pytest.approx((found[2] - found[0]) / (2 * step), rel=1e-6)
    traced = batched.trace(scales, y)
    assert not batched_calls(traced.lower().as_text())
    calls = re.findall(r"custom_call @(\S+)", traced.lower(lowering_platforms=("cuda",)).as_text())
    assert not re.search("callback|lapack|ssfactor", " ".join(calls))


def test_units_change_only_the_units():
    case, scale = random_case("plain"), np.array([1e-9, 1, 1e9])
    wanted = both(case)[1]
    own = case.arrays
    scaled = case.changed(
        design=scale[:, None] * own["design"],
        obs_var=scale**2 * own["obs_var"],
        obs_intercept=scale * own["obs_intercept"],
    )
    weights, values, sd = conditions(0)
    other = ssf.condition(scaled.system(), scale * case.y[:SAMPLE], PERIODS - SAMPLE)
    found = given(other, weights / scale, values, sd)
    assert_allclose(
        np.ravel(np.asarray(found.mean) / scale), wanted.given(weights, values, sd).mean
    )


def test_mistakes_are_named():
    case = random_case("plain")
    law = both(case)[0]
    with pytest.raises(ssf.InputError, match="rows by series"):
        law.moments(np.ones((PERIODS, SERIES)))
    with pytest.raises(ssf.InputError, match="each of the 2 sums"):
        law.given(EACH[:2], np.ones(3))
    with pytest.raises(ssf.InputError, match="at least 0"):
        ssf.condition(case.system(), case.y, -1)
    twins = case.changed(design=np.ones((3, 3)), obs_var=np.zeros(3))
    with pytest.raises(ssf.InputError, match="contradict"):
        ssf.condition(twins.system(), case.y)
