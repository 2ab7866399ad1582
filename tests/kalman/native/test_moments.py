"""The kernels' square-root moments and draws, against the scan and the dense calculation."""

import jax
import numpy as np
import pytest

import ssfactor as ssf
from examples.stress import draws, exact, verdicts
from ssfactor import kalman
from ssfactor.kalman.tools import _states
from tests import oracle
from tests.kalman.native.test_agreement import EVERYTHING, STRUCTURES, assert_same, slopes


def with_a_repeated_series(seed, **options):
    """A series that repeats an exact one sends a system to the square-root filter."""
    case = oracle.random_case(seed, zero_variances=(0, 1), missing=0.1, **options)
    for array in (case.arrays["design"].swapaxes(-1, -2), case.arrays["obs_intercept"], case.y):
        array[..., 1] = array[..., 0]
    return case


def with_an_open_state(seed):
    case = oracle.random_case(seed, start="diffuse", missing=0.1)
    case.arrays["design"][:, 2] = case.arrays["transition"][:2, 2] = 0
    case.arrays["transition"][2, 2] = 1
    return case


def is_one_call(function, *arguments):
    return "while" not in jax.jit(function).lower(*arguments).as_text()


@pytest.mark.slow
@pytest.mark.parametrize("function", [slopes, ssf.kalman_filter, ssf.kalman_smoother])
@pytest.mark.parametrize("name", ["all varying", "partly diffuse"])
def test_the_square_root_kernel_on_ordinary_systems(name, function):
    for seed in range(5):
        case = with_a_repeated_series(seed, **STRUCTURES[name], state_rank=2 + seed % 2)
        system = case.system()
        assert not kalman.loglik_and_error(system, case.y).is_trusted
        found = function(system, case.y, "auto", fallback=True)
        assert_same(found, function(system, case.y, "square-root"))


@pytest.mark.parametrize("kind", [kind for kind in draws.KINDS if kind != "collinear blocks"])
def test_all_results_of_a_badly_conditioned_system_are_one_call_each(kind):
    for seed in range(2):
        draw = draws.draw(kind, seed)
        right = exact.answer(draw)
        found, is_refused = verdicts.ours(draw, "auto")
        assert verdicts.verdict(found, is_refused, right) == "right"
        means = kalman.smoothed_states(draw.system(), kalman.Observations.of(draw.y)).mean
        alone = exact.Answer(smoothed=(np.asarray(means), right.smoothed[1]))
        assert verdicts.verdict(alone, False, right) == "right"
    for function in (jax.grad(ssf.loglik), ssf.kalman_filter, ssf.kalman_smoother):
        assert is_one_call(function, draw.system(), draw.y)


def test_a_state_that_stays_open():
    for seed in range(3):
        case = with_an_open_state(seed)
        wanted = oracle.kalman_smoother(case)
        found = ssf.kalman_smoother(case.system(), case.y, fallback=False)
        np.testing.assert_array_equal(found.identified, wanted.identified)
        assert not found.identified[:, 2].any() and np.isinf(found.cov[:, 2, 2]).all()
        oracle.assert_close(found.mean[:, :2], wanted.mean[:, :2])
        oracle.assert_close(found.cov[:, :2, :2], wanted.cov[:, :2, :2])
        oracle.assert_close(found.obs_disturbance_var, wanted.obs_disturbance_var)
        path = ssf.simulation_smoother(case.system(), case.y, jax.random.key(0))
        np.testing.assert_array_equal(np.isnan(path), ~wanted.identified)


@pytest.mark.parametrize(
    "options",
    [
        {"start": "stationary", "diffuse": (1,)},
        {"varying": EVERYTHING},
    ],
)
def test_correlated_errors(options):
    for seed, rank in enumerate((6, 6, 4)):
        case = oracle.random_case(seed, obs_rank=rank, missing=0.2, **options)
        wanted = oracle.kalman_smoother(case)
        assert_same(vars(ssf.kalman_smoother(case.system(), case.y)), vars(wanted), 1e-8)
        oracle.assert_close(ssf.loglik(case.system(), case.y), wanted.loglik)
    assert is_one_call(ssf.loglik, case.system(), case.y)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(oracle.random_case, id="covariances"),
        pytest.param(with_a_repeated_series, id="roots", marks=pytest.mark.slow),
    ],
)
def test_draws_are_the_scans_from_the_same_numbers(make):
    options = {"varying": EVERYTHING, "diffuse": (1,), "blank_rows": (3,)}
    for seed in range(3):
        case = make(seed, **options)
        case.arrays["state_cov"][4, 0] = case.arrays["state_cov"][4, :, 0] = 0
        system, data = case.system(), kalman.Observations.of(case.y)
        normals = np.random.default_rng(seed).normal(size=(3, 8, 9))
        found = jax.jit(kalman.native.simulation_smoother, static_argnums=0)(
            _states._by_scan, system, data, normals
        )
        assert found.is_sound
        assert_same(found, jax.jit(_states._by_scan)(system, data, normals))


def test_an_array_of_keys_gives_each_keys_path():
    case = oracle.random_case(0, missing=0.1)
    keys = jax.random.split(jax.random.key(0), (2, 3))
    paths = ssf.simulation_smoother(case.system(), case.y, keys)
    assert paths.shape == (2, 3, 8, 3) and not np.allclose(paths[0, 0], paths[1, 2])
    for key in (keys[1, 2], jax.random.key_data(keys[1, 2])):
        oracle.assert_close(ssf.simulation_smoother(case.system(), case.y, key), paths[1, 2])


@pytest.mark.parametrize("seed", range(6))
def test_the_smoother_for_pictures_keeps_four_digits(seed):
    draw = draws.draw("vague trend", seed)
    found = kalman.rough_smoother(draw.system(), draw.y)
    answer = exact.Answer(smoothed=(np.asarray(found.mean), np.asarray(found.cov)))
    assert max(verdicts.errors(answer, exact.answer(draw)).values()) < 1e-4
