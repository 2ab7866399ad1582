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
        free = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), template)
        var = jax.device_get(values_of(free))
        transition = companion(var.coefficients)
        assert np.abs(np.linalg.eigvals(transition)).max() < 1
        noise = np.zeros_like(transition)
        noise[:size, :size] = var.cov
        lyapunov = scipy.linalg.solve_discrete_lyapunov(transition, noise)
        assert_allclose(var.stationary_cov, lyapunov, atol=1e-8 * lyapunov.max())
        again = StableVAR(var.coefficients, var.cov)
        assert_allclose(again.raw, free.raw, atol=1e-7)
        assert_allclose(again.cov.raw, free.cov.raw, atol=1e-10)


def test_a_change_of_units_leaves_the_free_matrices_alone():
    coefficients = np.array([[[0.5, 0.2], [-0.3, 0.4]], [[0.1, 0.0], [0.2, -0.2]]])
    units = np.array([1e6, 1e-6])
    rescaled = StableVAR(
        coefficients * units[:, None] / units, COV[:2, :2] * np.outer(units, units)
    )
    assert_allclose(rescaled.raw, StableVAR(coefficients, COV[:2, :2]).raw, atol=1e-10)


def test_unit_cov_has_no_leaves_and_right_gradients():
    coefficients = np.array([[[0.5, 0.2], [-0.3, 0.4]], [[0.1, 0.0], [0.2, -0.2]]])
    var = StableVAR(coefficients, unit_cov=True)
    assert len(jax.tree.leaves(var)) == 1
    value = jax.jit(lambda raw: eqx.tree_at(lambda node: node.raw, var, raw).value)
    assert_allclose(value(var.raw).coefficients, coefficients, atol=1e-13)
    assert_allclose(value(var.raw).cov, np.eye(2))
    check_grads(value, (var.raw,), order=1, modes=["rev"])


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
        (lambda: StableVAR([[[0.5]]], [[2.0]], unit_cov=True), "identity"),
    ],
)
def test_invalid_values_are_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
