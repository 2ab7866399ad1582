"""The structured path against the dense oracle and the plain filter."""

from functools import partial

import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor import BlockDiagonal, kalman
from tests import oracle

PERIODS, SERIES = 37, 3


def random_system(seed, varying):
    """Constant coefficients, random walks, trends and a VAR, so that every kind of run occurs."""
    rng = np.random.default_rng(seed)
    lead = (PERIODS,) if varying else ()
    roots = rng.normal(size=(*lead, 9, 2, 2)) / 4
    options = {"obs_var": np.array([0.5, 0.0, 1.0])}
    if varying:
        options = {
            "obs_var": rng.uniform(0.5, 1, (PERIODS, SERIES)),
            "state_intercept": rng.normal(size=25) / 9,
        }
    return ssf.StateSpace(
        design=rng.normal(size=(PERIODS, SERIES, 25)),
        obs_intercept=rng.normal(size=(*lead, SERIES)),
        transition=BlockDiagonal(
            BlockDiagonal.identity(2),
            BlockDiagonal.identity(3),
            BlockDiagonal.stack(rng.uniform(-0.45, 0.45, (*lead, 9, 2, 2))),
            np.array([[0.5, 0.3], [0.0, 0.0]]),
        ),
        state_cov=BlockDiagonal(
            BlockDiagonal.zeros(2),
            BlockDiagonal.diagonal(rng.uniform(0, 0.2, (*lead, 3)) * [1, 0, 1]),
            BlockDiagonal.stack(roots @ roots.swapaxes(-1, -2)),
            np.array([[1.0, 0.4], [0.4, 0.5]]),
        ),
        initial=ssf.Initial.stationary(diffuse=np.arange(25) < 7),
        **options,
    ), np.where(rng.random((PERIODS, SERIES)) < 0.15, np.nan, rng.normal(size=(PERIODS, SERIES)))


def as_case(system, y):
    dense = jax.device_get(system.dense())
    arrays = {name: x for name in oracle.RANKS if (x := getattr(dense, name)) is not None}
    return oracle.Case(arrays, y, tuple(np.flatnonzero(system.initial.mask(system.n_states))))


@pytest.mark.parametrize("varying", [False, True])
def test_likelihood_and_smoother_match_the_oracle(varying):
    for seed in range(2):
        system, y = random_system(seed, varying)
        assert ssf.choose_method(system) == "structured"
        wanted, smoothed = (
            oracle.kalman_smoother(as_case(system, y)),
            ssf.kalman_smoother(system, y, fallback=False),
        )
        oracle.assert_close(ssf.loglik(system, y, fallback=False), wanted.loglik)
        in_blocks = np.asarray(jax.tree.map(np.ones_like, smoothed.cov).dense()) > 0
        for name, expected in vars(wanted).items():
            actual = getattr(smoothed, name)
            if isinstance(actual, BlockDiagonal):
                actual, expected = actual.dense(), expected * in_blocks
            oracle.assert_close(np.asarray(actual, float), np.asarray(expected, float), name=name)


def test_gradient_equals_the_plain_filters():
    system, y = random_system(0, True)
    gradient = jax.jit(jax.grad(partial(ssf.loglik, fallback=False)), static_argnums=2)
    fast, plain = (
        jax.tree.leaves(gradient(system, y, path)) for path in ("structured", "univariate")
    )
    for ours, wanted in zip(fast, plain, strict=True):
        oracle.assert_close(ours, wanted, 1e-7)


def test_predictions_after_the_last_observation_and_the_marginal_term():
    system, y = random_system(1, False)
    y[-4:] = np.nan
    case, data = as_case(system, y), kalman.Observations.of(y)
    mean, variance = jax.jit(kalman.predict_series)(system, data)
    oracle.assert_close(mean[-4:], oracle.forecast(case, 4).mean)
    oracle.assert_close(variance[-4:], oracle.forecast(case, 4).var)
    effects = oracle.Joint(case).observations[~np.isnan(y)][:, 1:8]
    oracle.assert_close(
        jax.jit(kalman.design_log_det)(system, data), np.linalg.slogdet(effects.T @ effects)[1]
    )


def level(variance, design=1.0):
    return ssf.StateSpace(
        design=np.atleast_2d(design),
        obs_var=np.zeros(1),
        transition=BlockDiagonal.identity(np.size(design)),
        state_cov=BlockDiagonal.diagonal(variance * np.ones(np.size(design))),
        initial=ssf.Initial.diffuse(),
    )


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_diffuse_state_observed_exactly_in_any_units(unit):
    y = unit * np.array([[0.0], [1.0], [3.0]])
    wanted = -1.5 * np.log(2 * np.pi) - 2 * np.log(unit) - 2.5
    oracle.assert_close(ssf.loglik(level(unit**2), y), wanted)


def test_vmap_and_hessian():
    y, variances = np.array([[0.0], [1.0], [3.0]]), np.array([0.5, 2.0])
    curvature = jax.jit(jax.vmap(jax.hessian(lambda q: ssf.loglik(level(q), y, fallback=False))))(
        variances
    )
    oracle.assert_close(curvature, 1 / variances**2 - 5 / variances**3)


def test_an_unidentified_state_is_named():
    with pytest.raises(ssf.InputError, match="identified"):
        ssf.loglik(level(1.0, [1.0, 2.0]), np.array([[0.0], [1.0], [3.0]]))


def test_blocks_must_agree():
    with pytest.raises(ssf.InputError, match="same blocks"):
        ssf.StateSpace(
            design=np.ones((1, 2)),
            obs_var=np.ones(1),
            transition=BlockDiagonal.identity(2),
            state_cov=BlockDiagonal(np.eye(2)),
            initial=ssf.Initial.diffuse(),
        )


def with_signals(kind, parts):
    """Ten blocks of two states that act through two signals, and two states that act directly."""
    walks = kind in ("walking", "few walking")
    count = 3 if kind == "few walking" else 10
    rows, shocks = parts["rows"][..., : 2 * count], parts["shocks"][:count]
    shocks = BlockDiagonal.stack(shocks @ shocks.swapaxes(1, 2))
    transition = BlockDiagonal.identity(count, 2)
    if kind == "moving":
        transition = BlockDiagonal.stack(parts["transition"])
    return ssf.StateSpace(
        design=jax.numpy.concatenate([parts["weights"][None] @ rows, parts["rest"]], -1),
        obs_cov=parts["noise"] @ parts["noise"].T,
        obs_intercept=parts["intercept"],
        transition=BlockDiagonal(transition, parts["own"]),
        state_cov=BlockDiagonal(
            BlockDiagonal.zeros(count, 2) if kind == "constant" else shocks,
            parts["own"].T @ parts["own"] + np.eye(2),
        ),
        initial=ssf.Initial.known(
            parts["mean"][: 2 * count + 2],
            BlockDiagonal(shocks, parts["own"] @ parts["own"].T),
            diffuse=np.arange(2 * count + 2) < (3 if walks else 20 * (kind == "constant")),
        ),
        signals=(parts["weights"], rows),
    )


def random_parts(seed):
    rng = np.random.default_rng(seed)
    shapes = {
        "rows": (PERIODS, 2, 20),
        "weights": (SERIES, 2),
        "rest": (PERIODS, SERIES, 2),
        "noise": (SERIES, SERIES),
        "intercept": (SERIES,),
        "transition": (10, 2, 2),
        "shocks": (10, 2, 2),
        "own": (2, 2),
        "mean": (22,),
    }
    return {name: rng.normal(size=shape) / 2 for name, shape in shapes.items()}


@pytest.mark.parametrize("kind", ["constant", "walking", "few walking", "moving"])
def test_declared_signals_change_neither_value_nor_any_slope(kind):
    parts, y = random_parts(0), random_system(0, False)[1]

    def run(method):
        def loglik(parts):
            return ssf.loglik(with_signals(kind, parts), y, method, fallback=False)

        return jax.jit(jax.value_and_grad(loglik))(parts)

    jax.tree.map(oracle.assert_close, run("structured"), run("univariate"))


@pytest.mark.slow
def test_the_hessian_through_signals():
    rng = np.random.default_rng(1)
    rows, y = rng.normal(size=(PERIODS, 1, 20)), random_system(0, False)[1]

    def loglik(point, method):
        weights = point[:SERIES, None]
        system = ssf.StateSpace(
            design=jax.numpy.pad(weights[None] @ rows, ((0, 0), (0, 0), (0, 1)), constant_values=1),
            obs_var=point[4] * np.ones(SERIES),
            transition=BlockDiagonal(BlockDiagonal.identity(20), point[5] * np.eye(1)),
            state_cov=BlockDiagonal(BlockDiagonal.diagonal(point[3] * np.ones(20)), np.eye(1)),
            initial=ssf.Initial.stationary(diffuse=np.arange(21) < 20),
            signals=(weights, rows),
        )
        return ssf.loglik(system, y, method, fallback=False)

    run, point = jax.jit(jax.hessian(loglik), static_argnums=1), np.array([1, 2, -1, 0.1, 0.7, 0.5])
    oracle.assert_close(run(point, "structured"), run(point, "univariate"))


@pytest.mark.parametrize("method", ["auto", "structured"])
def test_explosive_blocks_keep_their_digits_over_a_long_sample(method):
    rng = np.random.default_rng(0)
    blocks = 1.1 * np.linalg.qr(rng.normal(size=(4, 2, 2)))[0]
    system = ssf.StateSpace(
        design=rng.normal(size=(300, SERIES, 8)),
        obs_var=np.ones(SERIES),
        transition=BlockDiagonal.stack(blocks),
        state_cov=BlockDiagonal.stack(np.tile(np.eye(2), (4, 1, 1))),
        initial=ssf.Initial.known(np.zeros(8), np.eye(8)),
    )
    y = rng.normal(size=(300, SERIES))
    wanted = ssf.loglik(system.dense(), y)
    oracle.assert_close(ssf.loglik(system, y, method, fallback=False), wanted)
