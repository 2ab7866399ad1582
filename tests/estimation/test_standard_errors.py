"""Standard errors at the maximum of a hand-written objective, and that maximum under `vmap`."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.estimation import cma_es
from ssfactor.estimation._krylov import relevant_axes

RNG = np.random.default_rng(0)
X = np.c_[np.ones(200), RNG.normal(size=(200, 2))]
Y = RNG.poisson(np.exp(X @ [0.5, 0.3, -0.2] + 0.5 * RNG.normal(size=200))).astype(float)


def terms(params):
    return Y * (X @ params["slopes"]) - jnp.exp(X @ params["slopes"])


def maximum(objective, start, **options):
    with jax.enable_x64():
        return ssf.maximize(objective, start, search=False, **options)


def test_each_kind_matches_a_poisson_regression():
    found = maximum(lambda params: terms(params).sum(), {"slopes": np.zeros(3)})
    model = sm.Poisson(Y, X)
    plain, robust = model.fit(disp=0), model.fit(disp=0, cov_type="HC0")
    scores = model.score_obs(plain.params)
    assert_allclose(found.std_errors()["slopes"], plain.bse, rtol=1e-6)
    assert_allclose(found.cov_params("sandwich", terms=terms), robust.cov_params(), rtol=1e-5)
    expected = np.linalg.inv(scores.T @ scores)
    assert_allclose(found.cov_params("outer-product", terms=terms), expected, rtol=1e-5)
    with pytest.raises(ssf.InputError, match="needs `terms`"):
        found.std_errors("sandwich")


def test_a_ridge_penalty_gives_the_posterior_covariance():
    found = maximum(lambda b: -jnp.sum((Y - X @ b) ** 2) / 2 - 25 * b @ b, np.zeros(3))
    assert_allclose(found.cov_params(), np.linalg.inv(X.T @ X + 50 * np.eye(3)), atol=1e-9)


def test_errors_are_of_the_natural_values_and_say_why_they_are_missing():
    def objective(p):
        normal = jax.scipy.stats.norm.logpdf(Y, p["a"] + p["b"], p["sd"] * p["unit"]).sum()
        return normal - p["cost"]

    start = {"a": 1.0, "b": 0.0, "sd": ssf.Positive(1.0), "unit": ssf.Fixed(1.0)}
    found = maximum(objective, start | {"cost": ssf.NonNegative(1.0)})
    assert found.std_errors()["sd"] == pytest.approx(Y.std() / np.sqrt(2 * len(Y)), rel=1e-6)
    notes = {name: str(note) for name, note in found.notes().items()}
    flat = dict.fromkeys("ab", "unidentified")
    assert notes == flat | {"sd": "", "unit": "fixed", "cost": "on a boundary"}
    assert np.isnan(found.std_errors()["cost"])


def test_a_result_without_its_maximum_or_its_objective_refuses():
    centre = np.array([1.0])
    found = maximum(lambda x: -jnp.sum((x - centre) ** 2), np.zeros(1))
    copy = pickle.loads(pickle.dumps(found))
    assert copy.value == found.value
    with pytest.raises(ssf.InputError, match="does not hold its objective"):
        copy.std_errors()
    centre = np.array([2.0])
    with pytest.raises(ssf.InputError, match="has changed"):
        found.std_errors()
    short = maximum(lambda x: -jnp.sum((x - centre) ** 2), np.zeros(1), max_iterations=0)
    with pytest.raises(ssf.InputError, match="need a maximum"):
        short.std_errors()


@pytest.mark.parametrize("seed", range(4))
def test_a_few_variances_need_no_whole_matrix(seed):
    rng, size = np.random.default_rng(seed), 400
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    values = np.append(rng.uniform(0.5, 2, size - 5), 10.0 ** -rng.uniform(1, 4, 5))
    matrix, wanted = turn * values @ turn.T, rng.normal(size=(size, 2))
    barred = np.linalg.qr(rng.normal(size=(size, seed)))[0]
    found, vectors = relevant_axes(matrix.__matmul__, wanted, barred)
    free = np.linalg.svd(barred)[0][:, seed:] if seed else np.eye(size)
    expected = wanted.T @ free @ np.linalg.solve(free.T @ matrix @ free, free.T @ wanted)
    assert_allclose(wanted.T @ vectors / found @ vectors.T @ wanted, expected, rtol=1e-5)
    assert len(found) < size / 2


def normal(y, params):
    return jax.scipy.stats.norm.logpdf(y, params["mean"], params["sd"]).sum()


def test_a_pure_maximum_runs_under_vmap():
    samples = np.random.default_rng(1).normal([[0], [5], [-3]], [[1], [2], [0.1]], (3, 50))

    def fit(y):
        start = {"mean": y[0], "sd": ssf.Positive(1.0)}
        return ssf.maximize_pure(Partial(normal, y), start, generations=3)

    with jax.enable_x64():
        found = jax.device_get(jax.jit(jax.vmap(fit))(samples))
        with pytest.raises(ssf.InputError, match=r"use ssfactor\.maximize_pure"):
            jax.vmap(lambda y: ssf.maximize(Partial(normal, y), {"mean": 0.0, "sd": 1.0}))(samples)
    assert found.converged.all() and ssf.Status.from_code(found.code[0]) == "converged"
    assert_allclose(found.params["mean"], samples.mean(1), rtol=1e-7)
    assert_allclose(found.params["sd"], samples.std(1), rtol=1e-7)


@pytest.mark.slow
def test_the_separable_search_learns_its_scales():
    """At the full method's learning rates this value is near 400."""
    weights = 10 ** np.linspace(0, 4, 60)
    with jax.enable_x64():
        found = cma_es(lambda x: -weights @ x**2, jnp.ones(60), generations=300)
    assert -found.value < 60
