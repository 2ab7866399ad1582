import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.linalg
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from ssfactor.errors import InputError
from ssfactor.estimation import (
    Covariance,
    Fixed,
    Interval,
    NonNegative,
    Positive,
    StableVAR,
    constrain,
)

values_of = jax.jit(constrain)
COV = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 0.7]])


def companion(coefficients):
    lags, size, _ = coefficients.shape
    matrix = np.eye(lags * size, k=-size)
    matrix[:size] = np.hstack(list(coefficients))
    return matrix


def test_values_come_back():
    tree = [
        Positive([1e-30, 3.0]),
        NonNegative([0.0, 4.0]),
        Interval([-0.999, 2.5], -1, 3),
        Covariance(COV),
        Fixed(7),
        1.5,
    ]
    expected = [[1e-30, 3.0], [0.0, 4.0], [-0.999, 2.5], COV, 7, 1.5]
    for value, natural in zip(values_of(tree), expected, strict=True):
        assert_allclose(value, natural, rtol=1e-13)
    leaves = jax.tree.leaves(tree[:-1])
    assert [leaf.size for leaf in leaves] == [2, 2, 2, 6, 1]
    assert all(isinstance(leaf, np.ndarray) for leaf in leaves)


@pytest.mark.parametrize(("lags", "size"), [(1, 3), (4, 1), (3, 2)])
def test_any_leaves_give_a_stable_var_that_can_be_inverted(lags, size):
    rng = np.random.default_rng(lags)
    template = StableVAR(np.zeros((lags, size, size)))
    for _ in range(20):
        free = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape) / 3, template)
        var = jax.device_get(values_of(free))
        transition = companion(var.coefficients)
        assert np.abs(np.linalg.eigvals(transition)).max() < 1
        noise = np.zeros_like(transition)
        noise[:size, :size] = var.cov
        lyapunov = scipy.linalg.solve_discrete_lyapunov(transition, noise)
        assert_allclose(var.stationary_cov, lyapunov, atol=1e-8 * lyapunov.max())
        # The map folds, so other leaves may stand for the same VAR.
        again = values_of(StableVAR(var.coefficients, var.cov))
        for ours, wanted in zip(again, var, strict=True):
            assert_allclose(ours, wanted, atol=1e-7 * np.abs(wanted).max())


def test_a_change_of_units_leaves_the_free_matrices_alone():
    coefficients = np.array([[[0.5, 0.2], [-0.3, 0.4]], [[0.1, 0.0], [0.2, -0.2]]])
    units = np.array([1e6, 1e-6])
    rescaled = StableVAR(
        coefficients * units[:, None] / units, COV[:2, :2] * np.outer(units, units)
    )
    assert_allclose(rescaled.raw, StableVAR(coefficients, COV[:2, :2]).raw, atol=1e-10)


def test_no_leaves_give_an_explosive_var():
    rng, template = np.random.default_rng(0), StableVAR(np.zeros((1, 3, 3)))
    for size in np.geomspace(0.01, 1000, 50):
        free = eqx.tree_at(lambda node: node.raw, template, size * rng.normal(size=(1, 3, 3)))
        assert np.abs(np.linalg.eigvals(values_of(free).coefficients[0])).max() < 1


def test_a_singular_shock_covariance_is_a_finite_point():
    template = StableVAR(np.zeros((1, 2, 2)))
    lagged = values_of(eqx.tree_at(lambda node: node.raw, template, np.array([[[0.0, 0], [1, 0]]])))
    assert_allclose(lagged.coefficients[0], [[0, 0], [1, 0]], atol=1e-15)
    assert_allclose(lagged.cov, [[1, 0], [0, 0]], atol=1e-15)


def test_stable_var_has_right_gradients():
    var = StableVAR(np.array([[[0.5, 0.2], [-0.3, 0.4]], [[0.1, 0.0], [0.2, -0.2]]]), COV[:2, :2])
    check_grads(values_of, (var,), order=1, modes=["rev"])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Positive([1.0, 0.0]), r"entry \[1\] is 0"),
        (lambda: Positive("one"), "real numbers"),
        (lambda: NonNegative(-1), "zero or more"),
        (lambda: Fixed(np.nan), "finite"),
        (lambda: Interval(1, 0, 1), "strictly between"),
        (lambda: Interval(0.5, 1, 0), "lower < upper"),
        (lambda: Interval(0.5, 0, np.inf), "finite"),
        (lambda: Covariance([1.0, 2.0]), "square"),
        (lambda: Covariance([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Covariance([[1, 2], [2, 1]]), "positive definite"),
        (lambda: StableVAR(np.eye(2) / 2), r"\(lags, k, k\)"),
        (lambda: StableVAR([[[0.6]], [[0.6]]]), "modulus 1.1"),
        (lambda: StableVAR([[[1.0]]]), "stable"),
        (lambda: StableVAR([[[0.5]]], COV), "shape"),
    ],
)
def test_invalid_values_are_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
