"""The factorisations agree with JAX's own, and no program for the CPU gives LAPACK a batch."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.linalg import solve_triangular

import ssfactor as ssf
from ssfactor.compiling import _executables
from ssfactor.estimation import cma_es
from ssfactor.kalman import _linalg
from ssfactor.models.frame._prior import CrossProducts, MarginalLikelihood, ShrinkagePrior
from tests.lapack import batched_calls, lowered

RNG = np.random.default_rng(0)
MATRICES = RNG.normal(size=(2, 3, 3)) + 4 * np.eye(3)
COLUMNS = RNG.normal(size=(2, 3, 2))
PAIRS = {
    "cholesky": (lambda a, _: _linalg.cholesky(a), lambda a, _: jnp.linalg.cholesky(a)),
    "solve_lower": (_linalg.solve_lower, lambda a, b: solve_triangular(a, b, lower=True)),
    "solve": (_linalg.solve, jnp.linalg.solve),
    "inverse": (
        lambda a, _: _linalg.inverse_and_log_det(a),
        lambda a, _: (jnp.linalg.inv(a), jnp.linalg.slogdet(a)[1]),
    ),
}


def with_derivatives(function):
    def total(point):
        return sum(jnp.sin(x).sum() for x in jax.tree.leaves(function(*point)))

    def everything(a, b):
        shared = jax.vmap(function, (None, 0))(a[0], b)
        return function(a, b), shared, jax.grad(total)((a, b)), jax.hessian(total)((a, b))

    return everything


@pytest.mark.parametrize("name", PAIRS)
def test_values_and_derivatives_are_those_of_jax_without_its_batches(name):
    ours, theirs = (jax.jit(with_derivatives(x)).lower(MATRICES, COLUMNS) for x in PAIRS[name])
    assert batched_calls(theirs.as_text()) and not batched_calls(ours.as_text())
    found, right = (jax.tree.leaves(x.compile()(MATRICES, COLUMNS)) for x in (ours, theirs))
    for one, wanted in zip(found, right, strict=True):
        np.testing.assert_allclose(one, wanted, rtol=1e-10, atol=1e-13)


def test_a_gpu_keeps_the_batch():
    text = jax.jit(_linalg.cholesky).trace(MATRICES).lower(lowering_platforms=("cuda",)).as_text()
    assert "while" not in text and re.search(r"potrf.*\(tensor<2x3x3xf64>\)", text)


def test_the_package_calls_lapack_only_through_one_by_one():
    """This covers the code that no other test lowers with a batch."""
    call = re.compile(
        r"(jnp|lax|jax\.scipy)\.linalg(\.| import )(?!norm|block_diag)|from jax.* import linalg"
    )
    sources = {path: path.read_text() for path in Path(ssf.__file__).parent.rglob("*.py")}
    del sources[Path(_executables.__file__)]  # it lowers one routine, and never runs it
    callers = [path for path, text in sources.items() if call.search(text)]
    assert callers and all("one_by_one(" in sources[path] for path in callers), callers


def under_vmap(function, *arguments):
    """The program for a batch of three of each argument."""
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((3, *x.shape), x.dtype), arguments)
    return lowered(jax.vmap(function), *shapes)


def system_of(method, states, correlated):
    declared = ssf.BlockDiagonal if method == "structured" else np.asarray
    noise = {"obs_cov": np.eye(3) + 1} if correlated else {"obs_var": np.ones(3)}
    return ssf.StateSpace(
        design=np.ones((3, states)),
        transition=declared(np.eye(states) / 2),
        state_cov=declared(np.eye(states)),
        state_intercept=np.ones(states),
        initial=ssf.Initial.stationary(),
        **noise,
    )


@pytest.mark.parametrize(
    ("method", "states", "correlated"),
    [
        ("collapsed", 9, True),
        pytest.param("parallel", 2, False, marks=pytest.mark.slow),
        pytest.param("structured", 2, False, marks=pytest.mark.slow),
        pytest.param("square-root", 2, True, marks=pytest.mark.slow),
        pytest.param("univariate", 2, True, marks=pytest.mark.slow),
    ],
)
def test_no_path_batches_lapack_even_under_vmap(method, states, correlated):
    def everything(system, y):
        slopes = jax.value_and_grad(ssf.loglik)(system, y, method, fallback=False)
        return slopes, ssf.kalman_smoother(system, y, method, fallback=False)

    text = under_vmap(everything, system_of(method, states, correlated), np.zeros((5, 3)))
    assert "lapack" in text and not batched_calls(text)


def test_searches_under_vmap_do_not_batch_lapack():
    with jax.numpy_rank_promotion("allow"):
        text = under_vmap(lambda start: cma_es(lambda x: -x @ x, start).point, np.ones(4))
    assert "lapack" in text and not batched_calls(text)


def test_the_evidence_of_several_equations_does_not_batch_lapack():
    prior = ShrinkagePrior(np.ones((2, 3)), np.ones((2, 1, 3)), np.ones(1), np.ones(1))
    evidence = MarginalLikelihood(CrossProducts(MATRICES, COLUMNS[..., 0]), prior)
    text = lowered(jax.hessian(lambda tightness: evidence(tightness)), np.ones((2, 1)))
    assert "lapack" in text and not batched_calls(text)


def test_the_hessian_of_a_stable_var_does_not_batch_lapack():
    def total(var):
        return var.value.coefficients.sum()

    text = under_vmap(jax.hessian(total), ssf.StableVAR([np.eye(2) / 2, np.eye(2) / 4], np.eye(2)))
    assert "lapack" in text and not batched_calls(text)


def test_an_empty_batch_without_jit():
    with jax.disable_jit():
        assert _linalg.inverse(MATRICES[:0]).shape == (0, 3, 3)


@pytest.mark.parametrize("axes", [(0, 0), (None, 0), (0, None)])
def test_a_batch_that_is_typed_as_split_over_devices(axes):
    mesh = jax.make_mesh((1,), ("devices",), axis_types=(jax.sharding.AxisType.Explicit,))
    given = [x if axis == 0 else x[0] for x, axis in zip((MATRICES, COLUMNS), axes, strict=True)]
    with jax.set_mesh(mesh):
        placed = [
            jax.device_put(x, jax.P("devices")) if axis == 0 else x
            for x, axis in zip(given, axes, strict=True)
        ]
        found = jax.jit(jax.vmap(_linalg.solve, axes))(*placed)
    np.testing.assert_allclose(found, np.linalg.solve(*given), rtol=1e-12)
