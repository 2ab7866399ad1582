import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from ssfactor import priors
from ssfactor.estimation import constrained, log_jacobian, stacked

COV = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])
LOWER = np.tril_indices(3)


@pytest.fixture(autouse=True)
def _in_64_bits():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (priors.Normal(1, 2), stats.norm(1, 2)),
        (priors.HalfNormal(2), stats.halfnorm(0, 2)),
        (priors.LogNormal(0.5, 2), stats.lognorm(2, scale=np.exp(0.5))),
        (priors.Gamma(2, 3), stats.gamma(2, scale=3)),
        (priors.InverseGamma(2.5, 0.4), stats.invgamma(2.5, scale=0.4)),
        (priors.Beta(20, 1.5, -1, 1), stats.beta(20, 1.5, -1, 2)),
        (priors.Uniform(0.1, 0.8), stats.uniform(0.1, 0.7)),
        (priors.OfSquare(priors.Gamma(1.5, 2)), stats.chi(3)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_each_law_is_scipys(prior, law):
    values = np.array([-1.5, 0.2, 0.7, 3.0])
    assert_allclose(jax.jit(prior.log_density)(values), law.logpdf(values), rtol=1e-12)
    assert_allclose([prior.median, *prior.bounds], [law.median(), *law.support()])


def test_the_inverse_wishart_law_is_scipys():
    scale = np.diag([1.0, 2, 3]) + 0.3
    found = priors.InverseWishart(6, scale).log_density(jnp.asarray(COV[LOWER]))
    assert_allclose(found, stats.invwishart(6, scale).logpdf(COV), rtol=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: priors.Normal(0, 0),
        lambda: priors.Gamma(-1, 1),
        lambda: priors.Normal("0", 1),
        lambda: priors.LogNormal(np.nan, 1),
        lambda: priors.Uniform(1, 1),
        lambda: priors.OfSquare(priors.Normal(0, 1)),
        lambda: priors.InverseWishart(2, np.eye(3)),
    ],
)
def test_impossible_settings_are_refused(make):
    with pytest.raises(ssf.InputError):
        make()


class Ordered(ssf.Constraint):
    raw: np.ndarray

    @property
    def value(self):
        return jnp.cumsum(jnp.exp(self.raw))


@pytest.mark.parametrize(
    ("node", "entries"),
    [
        (ssf.Positive([0.5, 3.0]), np.ravel),
        (ssf.NonNegative([0.5, 3.0]), np.ravel),
        (ssf.Interval([0.2, -1.7], -2, 1), np.ravel),
        (ssf.Covariance(COV), lambda value: value[LOWER]),
        (Ordered(np.array([0.3, -1.0])), np.ravel),
        (
            stacked([ssf.Covariance(COV), ssf.Covariance(2 * COV)]),
            lambda value: np.concatenate([own[LOWER] for own in value]),
        ),
        (
            ssf.StableVAR([0.3 * COV, -0.1 * COV.T], COV),
            lambda value: np.append(value.coefficients, value.cov[LOWER]),
        ),
    ],
    ids=lambda x: type(x).__name__,
)
def test_each_log_jacobian_is_that_of_finite_differences(node, entries):
    point, rebuilt = ravel_pytree(node)
    slopes = [
        entries(constrained(rebuilt(point + step))) - entries(constrained(rebuilt(point - step)))
        for step in 1e-6 * np.eye(len(point))
    ]
    found = jax.jit(log_jacobian)({"node": node, "plain": 2.0, "fixed": ssf.Fixed(3.0)})
    assert_allclose(found, np.linalg.slogdet(np.array(slopes) / 2e-6)[1], atol=1e-6)
