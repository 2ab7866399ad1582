import itertools
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import ssfactor as ssf
from ssfactor.kalman import regimes


def all_paths(transitions, first):
    """Every path of the regimes, and the log of its probability."""
    paths = np.array(list(itertools.product(range(len(first)), repeat=len(transitions))))
    moves = transitions[np.arange(len(transitions) - 1), paths[:, :-1], paths[:, 1:]]
    with np.errstate(divide="ignore"):
        return paths, np.log(first[paths[:, 0]]) + np.log(moves).sum(1)


def shares_of(paths, logs, count):
    weights = np.exp(logs - logsumexp(logs))
    return np.array([weights @ (paths == regime) for regime in range(count)]).T


@pytest.mark.parametrize("seed", range(3))
def test_hamiltons_filter_is_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    logs, transitions = 3 * rng.normal(size=(7, 3)), rng.dirichlet(np.ones(3), (7, 3))
    first = rng.dirichlet(np.ones(3))
    if seed:  # one-way regimes, and data that favour one which cannot occur
        transitions = np.triu(transitions) / np.triu(transitions).sum(2, keepdims=True)
        first, logs[0, 2] = np.eye(3)[0], 5000
    found = regimes.hamilton_filter(logs, transitions, first)
    paths, prior = all_paths(transitions, first)
    each = logs[np.arange(7), paths]
    assert_allclose(found.loglik, logsumexp(prior + each.sum(1)), rtol=1e-12)
    assert_allclose(found.smoothed, shares_of(paths, prior + each.sum(1), 3), atol=1e-12)
    for t in (0, 3, 6):
        before, after = (shares_of(paths, prior + each[:, :end].sum(1), 3)[t] for end in (t, t + 1))
        assert_allclose([found.predicted[t], found.filtered[t]], [before, after], atol=1e-12)


@pytest.mark.filterwarnings("ignore:Unknown pytest.mark")  # of the module with the data
def test_hamiltons_model_of_output():
    from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

    lagged = np.lib.stride_tricks.sliding_window_view(np.array(rgnp), 5)[:, ::-1]
    histories = np.array(list(itertools.product(range(2), repeat=5)))  # the latest regime first
    follows = (histories[:, None, :-1] == histories[None, :, 1:]).all(2)

    def loglik(params):
        chain = regimes.transition_matrix(params["stay"])
        gaps = lagged[:, None] - params["means"][histories][None]
        errors = gaps @ jnp.append(1, -params["ar"])
        logs = jax.scipy.stats.norm.logpdf(errors, 0, params["sd"])
        moves = follows * chain[histories[:, None, 0], histories[None, :, 0]]
        return regimes.hamilton_filter(logs, moves).loglik

    start = {
        "stay": ssf.Interval([0.7, 0.9], 0, 1),
        "means": np.array([-0.5, 1.0]),
        "ar": np.zeros(4),
        "sd": ssf.Positive(1.0),
    }
    found = ssf.maximize(loglik, start, search=False, tolerance=1e-6)
    assert found.converged and found.value == pytest.approx(-181.26339, abs=1e-5)
    assert_allclose(found.params["means"], [-0.358811, 1.163516], atol=1e-4)


def test_transition_matrices_and_their_stationary_laws():
    rng = np.random.default_rng(0)
    for count in (2, 4):
        stay, onward = rng.uniform(size=count), rng.uniform(size=(count, count - 2))
        matrix = np.asarray(regimes.transition_matrix(stay, onward))
        assert_allclose([np.diag(matrix), matrix.sum(1)], [stay, np.ones(count)])
        long_run = np.linalg.matrix_power(matrix, 5000)[0]
        assert_allclose(regimes.stationary_probabilities(matrix), long_run)
    assert matrix[1, 2] == pytest.approx((1 - stay[1]) * (1 - onward[1, 0]) * onward[1, 1])


def random_systems(rng, periods, memory):
    def system(varies):
        root = rng.normal(size=(2, 2))
        return ssf.StateSpace(
            design=rng.normal(size=(periods, 2, 2) if varies else (2, 2)),
            obs_var=rng.uniform(0.5, 1, 2),
            transition=memory * rng.uniform(-0.6, 0.6, (2, 2)),
            state_cov=root @ root.T,
            state_intercept=rng.normal(size=2) if varies else None,
            initial=ssf.Initial.known(rng.normal(size=2), np.eye(2)),
        )

    return [system(False), system(True)]


def along(systems, path, y):
    """Given a path: the density of the data and the states' means, from their joint normal law."""
    size = 2 * len(path)
    mean, weights, cov = np.zeros(size), np.eye(size), np.eye(size)
    design, noise = np.zeros((size, size)), np.zeros(size)
    mean[:2] = systems[path[0]].initial.mean
    for t, regime in enumerate(path):
        own, now, before = systems[regime].at(t), slice(2 * t, 2 * t + 2), slice(2 * t - 2, 2 * t)
        design[now, now], noise[now] = own.design, own.obs_var
        if t:
            drift = 0 if own.state_intercept is None else own.state_intercept
            mean[now], cov[now, now] = own.transition @ mean[before] + drift, own.state_cov
            weights[now] += own.transition @ weights[before]
    cov, seen = weights @ cov @ weights.T, ~np.isnan(y.ravel())
    design = design[seen]
    errors = y.ravel()[seen] - design @ mean
    spread = design @ cov @ design.T + np.diag(noise[seen])
    smoothed = mean + cov @ design.T @ np.linalg.solve(spread, errors)
    return stats.multivariate_normal.logpdf(errors, cov=spread), smoothed.reshape(-1, 2)


@pytest.mark.parametrize(("memory", "room"), [(0, 1e-10), (1, 0.05)])
def test_kims_filter_against_the_sum_over_all_paths(memory, room):
    """It is exact where the states have no memory, and otherwise near."""
    rng = np.random.default_rng(1)
    systems, y = random_systems(rng, 10, memory), rng.normal(size=(10, 2))
    y[3, 0] = y[6] = np.nan
    transition, first = np.array([[0.8, 0.2], [0.4, 0.6]]), np.array([2, 1]) / 3
    paths, prior = all_paths(np.tile(transition, (10, 1, 1)), first)
    logs, means = map(np.array, zip(*(along(systems, path, y) for path in paths), strict=True))
    found = regimes.kim_filter(systems, transition, y)
    assert_allclose(found.loglik, logsumexp(prior + logs), atol=room)
    assert_allclose(found.regimes.smoothed, shares_of(paths, prior + logs, 2), atol=3 * room)
    mean = np.einsum("p,pti->ti", np.exp(prior + logs - logsumexp(prior + logs)), means)
    assert_allclose(found.smoothed.merged().mean, mean, atol=3 * room)


def test_with_like_regimes_it_is_the_kalman_smoother_even_for_singular_states():
    rng = np.random.default_rng(2)
    system = random_systems(rng, 10, 1)[1].replace(
        transition=np.diag([0.7, 1]),
        state_cov=np.diag([1.0, 0]),
        initial=ssf.Initial.known(np.ones(2), np.diag([2.0, 0])),
    )
    y = np.vstack([rng.normal(size=(8, 2)), np.full((2, 2), np.nan)])
    found = regimes.kim_filter([system, system], np.array([[0.8, 0.2], [0.4, 0.6]]), y)
    plain = ssf.kalman_smoother(system, y)
    assert_allclose(found.loglik, ssf.loglik(system, y), rtol=1e-12)
    assert_allclose(found.smoothed.merged().mean, plain.mean, atol=1e-12)
    assert_allclose(found.smoothed.merged().cov, plain.cov, atol=1e-12)


def test_the_gradient_of_kims_likelihood():
    rng = np.random.default_rng(3)
    (one, other), y = random_systems(rng, 10, 1), rng.normal(size=(10, 2))
    y[4] = np.nan

    def loglik(point):
        systems = [one, other.replace(transition=point[2:].reshape(2, 2))]
        return regimes.kim_filter(systems, regimes.transition_matrix(point[:2]), y).loglik

    point, both = rng.uniform(0.1, 0.6, 6), jax.jit(jax.value_and_grad(loglik))
    slopes = [(both(point + step)[0] - both(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert_allclose(both(point)[1], slopes, rtol=1e-6, atol=1e-7)


def coincident_growth():
    levels = tomllib.loads((Path(__file__).parent / "kim_nelson.toml").read_text())
    growth = 100 * np.diff(np.log(np.array([x.split() for x in levels.values()], float))).T
    return growth - growth.mean(0)


def kim_nelson(params, y):
    """Their AR(2)s have a double root, but for employment's. The states start a period early."""
    first = params["ar"]
    second = jnp.append(-(first[:4] ** 2) / 4, params["second"])
    blocks = [
        jnp.eye(size, k=-1).at[0, :2].set(jnp.array([first[i], second[i]]))
        for i, size in enumerate((3, 2, 2, 2, 2))
    ]
    design = jnp.eye(11)[3::2].at[:, 0].set(params["loadings"]).at[3, 1:3].set(params["lags"])
    systems = [
        ssf.StateSpace(
            design=design,
            obs_var=jnp.zeros(4),
            transition=jax.scipy.linalg.block_diag(*blocks),
            state_cov=jnp.diag(jnp.eye(11)[0].at[3::2].set(params["sd"] ** 2)),
            state_intercept=drift * jnp.eye(11)[0],
            initial=ssf.Initial.stationary(),
        )
        for drift in params["drifts"]
    ]
    earlier = np.vstack([np.full(4, np.nan), y])
    return regimes.kim_filter(systems, regimes.transition_matrix(params["stay"]), earlier).regimes


@pytest.mark.slow
def test_kim_and_nelsons_switching_factor_model(optimised):
    y = coincident_growth()
    start = {  # theirs
        "stay": ssf.Interval([0.8409, 0.9728], 0, 1),
        "loadings": np.array([0.5584, 0.2151, 0.4468, 0.1223]),
        "lags": np.array([0.0114, 0.0110]),
        "ar": np.array([0.3459, -0.0169, -0.3199, -0.3612, -0.1044]),
        "second": 0.2640,
        "sd": np.array([0.5082, 0.5535, 0.8029, 0.1360]),
        "drifts": np.array([-1.4986, 0.2619]),
    }
    there = kim_nelson(ssf.constrain(start), y)
    published = [0.0021, 0.0016, 0.0008, 0.0025, 0.0278, 0.4171, 0.9993, 0.428, 0.4945, 0.0214]
    assert_allclose(there.filtered[1:11, 0], published, atol=5e-4)
    published = [0.0004, 0.0003, 0.001, 0.032, 0.4481, 0.9541, 0.9969, 0.2288, 0.1409, 0.0036]
    assert_allclose(there.smoothed[1:11, 0], published, atol=5e-4)

    def loglik(params):  # which leaves out the first month
        return kim_nelson(params, y).loglik_by_period[2:].sum()

    found = ssf.maximize(loglik, start, search=False, scale=0.03, tolerance=1e-5)
    assert found.converged and found.value == pytest.approx(-1280.4266, abs=1e-4)
    assert_allclose(found.params["stay"], [0.8341, 0.9720], atol=1e-4)


def plain(**changes):
    arrays = {"design": np.ones((1, 1)), "transition": np.eye(1), "state_cov": np.eye(1)}
    start = ssf.Initial.known(np.zeros(1), np.eye(1))
    return ssf.StateSpace(**arrays | {"obs_var": np.ones(1), "initial": start} | changes)


EVEN, Y = np.full((2, 2), 0.5), np.zeros((3, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: regimes.hamilton_filter(np.zeros(3), EVEN), "periods by regimes"),
        (lambda: regimes.hamilton_filter(np.zeros((3, 3)), EVEN), r"shape \(3, 3\)"),
        (lambda: regimes.hamilton_filter([[0, 0], [0, np.nan]], EVEN), "Row 1"),
        (lambda: regimes.hamilton_filter(EVEN, [[0.9, 0.2], [0.1, 0.8]]), "Each row"),
        (lambda: regimes.hamilton_filter(EVEN, np.eye(2)), "no one stationary law"),
        (lambda: regimes.hamilton_filter(EVEN, EVEN, [1, 1]), "sum to one"),
        (lambda: regimes.transition_matrix([0.9, 0.9, 0.9]), "onward"),
        (lambda: regimes.kim_filter(plain(), EVEN, Y), "a list"),
        (lambda: regimes.kim_filter([plain(initial=ssf.Initial.diffuse())] * 2, EVEN, Y), "flat"),
        (
            lambda: regimes.kim_filter([plain(obs_var=None, obs_cov=np.eye(1))] * 2, EVEN, Y),
            "obs_var",
        ),
        (lambda: regimes.kim_filter([plain()] * 2, EVEN, EVEN), "2 series"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()
