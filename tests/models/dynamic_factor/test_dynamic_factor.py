import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import ssfactor as ssf
from tests import oracle


def simulated(periods=120, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(periods, 2))
    for t in range(1, periods):
        factors[t] += [0.7, 0.3] * factors[t - 1]
    loadings = rng.uniform(0.6, 1.2, (8, 2)) * np.c_[np.ones(8), np.arange(8) < 4]
    values = factors @ loadings.T + rng.normal(size=(periods, 8))
    values[rng.random(values.shape) < 0.05] = np.nan
    return pd.DataFrame(
        values, pd.period_range("2000-01", periods=periods, freq="M"), list("abcdefgh")
    )


DATA = simulated()
BLOCK = {"first": list("abcd")}


def dense_loglik(system, y):
    return oracle.loglik(
        oracle.Case(
            {
                name: getattr(system, name)
                for name in ("design", "obs_var", "transition", "state_cov")
            },
            y,
        )
    )


@pytest.fixture(scope="module")
def fits():
    return [ssf.DynamicFactor(2, blocks=blocks).fit(DATA) for blocks in (None, BLOCK)]


def test_reaches_at_least_the_likelihood_of_statsmodels_em(fits):
    free, blocked = fits
    theirs = DynamicFactorMQ(DATA, factors=1, factor_multiplicities=2, idiosyncratic_ar1=False)
    wanted = theirs.smooth(theirs.fit(maxiter=60, em_initialization=False).params)
    assert free.converged and blocked.converged
    assert wanted.llf <= free.loglik < wanted.llf + 1
    assert free.loglik == pytest.approx(dense_loglik(free.system, free.likelihood.y), abs=1e-8)
    assert free.loglik - 8 < blocked.loglik < free.loglik
    assert free.forecast(2, series="c").shape == (2, 4) and len(free.forecast(2)) == 16


def test_loadings_are_identified_and_keep_their_zeros(fits):
    free, blocked = fits
    assert (blocked.loadings().loc["e":, "first"] == 0).all()
    assert (free.n_params, blocked.n_params) == (12 + 7 + 8, 9 + 7 + 8)
    for fit in fits:
        notes = fit.inference()["note"]
        assert set(notes) == {"", "fixed"} and (notes == "").sum() == fit.n_params


def test_a_refit_starts_from_the_earlier_fit(fits):
    for fit in fits:
        again = fit.model.fit(DATA, start=fit)
        assert again.loglik == pytest.approx(fit.loglik, abs=1e-6)
        assert again.maximum.evaluations < 20


def test_autoregressive_errors_with_short_and_long_gaps():
    data = simulated(40)
    data.iloc[10:25, 0] = data.iloc[:7, 1] = data.iloc[-3:, 2] = np.nan
    likelihood = ssf.DynamicFactor(1, error_lags=1).likelihood(data)
    assert 0 in likelihood.structure.gaps.carried and likelihood.structure.gaps.longest > 1
    rng = np.random.default_rng(0)
    params = jax.tree.map(lambda x: x + 0.2 * rng.normal(size=x.shape), likelihood.start)
    with jax.enable_x64():
        wanted = dense_loglik(jax.device_get(likelihood.system(params)), likelihood.y)
        assert_allclose(likelihood(params), wanted, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        (ssf.DynamicFactor(1), DATA.assign(twin=-2 * DATA["b"]), "'b' and 'twin'"),
        (ssf.DynamicFactor(9), DATA, "more factors than series"),
        (ssf.DynamicFactor(2, blocks={"x": ["zz"]}), DATA, "no series 'zz'"),
    ],
)
def test_mistakes_are_named(model, data, cause):
    with pytest.raises(ssf.InputError, match=cause):
        model.fit(data)


def test_the_models_likelihood_takes_a_fit_whatever_its_anchors(fits):
    for fit in fits:
        with jax.enable_x64():
            for data in (DATA, *(simulated(seed=seed) for seed in range(1, 4))):
                other = fit.model.fit(data)
                assert fit.model.likelihood(data)(other.maximum.raw) == pytest.approx(other.loglik)
