"""A user's own model, and what every fit offers, against statsmodels and Stata."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace import dynamic_factor
from statsmodels.tsa.statespace.tests.results import results_dynamic_factor as stata, results_varmax

import ssfactor as ssf

NAMES = ["dln_inv", "dln_inc", "dln_consump"]
WHOLE = pd.DataFrame(results_varmax.lutkepohl_data, columns=NAMES)
WHOLE = np.log(WHOLE).diff().set_axis(pd.period_range("1960Q1", periods=len(WHOLE), freq="Q"))
DATA = WHOLE["1960Q2":"1978Q4"]
ORDER = (
    [f"loadings[{i}]" for i in range(3)] + [f"noise[{i}]" for i in range(3)] + ["ar[0]", "ar[1]"]
)


def one_factor(params):
    return ssf.StateSpace(
        design=jnp.pad(params["loadings"][:, None], ((0, 0), (0, 1))),
        obs_var=params["noise"],
        transition=jnp.vstack([params["ar"], jnp.array([1.0, 0.0])]),
        state_cov=jnp.diag(jnp.array([params["unit"], 0.0])),
        initial=ssf.Initial.stationary(),
        exact=(),
    )


@pytest.fixture(scope="module")
def fit():
    start = {
        "loadings": np.full(3, 0.01),
        "noise": ssf.Positive(DATA.var()),
        "ar": np.array([0.3, 0.2]),
        "unit": ssf.Fixed(1.0),
    }
    return ssf.StateSpaceModel(one_factor, start).fit(DATA)


@pytest.fixture(scope="module")
def theirs(fit):
    model = dynamic_factor.DynamicFactor(DATA, k_factors=1, factor_order=2)
    model.ssm.filter_univariate = True
    return model.smooth(fit.params[ORDER].to_numpy(), cov_type="approx")


def test_the_maximum_and_its_errors_match_stata(fit):
    published, table = stata.lutkepohl_dfm, fit.inference().loc[ORDER]
    assert fit.converged
    assert fit.loglik == pytest.approx(published["loglike"], abs=1e-3)
    assert (fit.aic, fit.bic) == pytest.approx((published["aic"], published["bic"]), abs=3e-3)
    assert_allclose(table["estimate"].abs(), np.abs(published["params"]), rtol=2e-3)
    assert_allclose(table["std_error"], published["bse_oim"], rtol=5e-3)


def test_errors_match_statsmodels(fit, theirs):
    table = fit.inference()
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-7)
    assert_allclose(table.loc[ORDER, "std_error"], theirs.bse, rtol=1e-4)
    assert_allclose(table.loc[ORDER, ["lower", "upper"]], theirs.conf_int(), rtol=1e-3)
    sandwich = fit.inference("sandwich").loc[ORDER, "std_error"]
    assert_allclose(sandwich**2, np.diag(theirs.cov_params_robust_approx), rtol=1e-3)
    assert table.loc["unit", "note"] == "fixed"
    assert "std_error" in str(fit.summary())


def test_residuals_and_their_tests_match_statsmodels(fit, theirs):
    assert_allclose(fit.residuals(), theirs.standardized_forecasts_error.T, atol=1e-7)
    wanted = [
        theirs.test_serial_correlation("ljungbox", lags=6)[..., -1],
        theirs.test_normality("jarquebera")[:, :2],
        theirs.test_heteroskedasticity("breakvar"),
    ]
    assert_allclose(fit.residual_tests(6), np.hstack(wanted), rtol=1e-5)


def test_impulse_responses_match_statsmodels(fit, theirs):
    assert_allclose(
        fit.impulse_responses(5).loc["state_1"], theirs.impulse_responses(5, orthogonalized=True)
    )


@pytest.mark.slow
def test_simulated_states_have_the_smoothed_law(fit, theirs):
    draws = fit.simulate_states(2000)[:, :, 0]
    sd = np.sqrt(theirs.smoothed_state_cov[0, 0])
    assert np.abs((draws.mean(0) - theirs.smoothed_state[0]) / sd).max() < 4.5 / np.sqrt(2000)
    assert_allclose(draws.std(0), sd, rtol=0.08)


def test_news_matches_statsmodels_and_sums_to_the_revision(fit, theirs):
    newer = WHOLE["1960Q2":"1979Q2"].copy()
    newer.iloc[-1, 1:] = np.nan
    newer.loc["1978Q3", "dln_inc"] += 0.01
    ours = fit.news(newer, "dln_consump", "1979Q3")
    wanted = theirs.news(
        newer, impact_date="1979Q3", impacted_variable="dln_consump", comparison_type="updated"
    )
    assert ours.before == pytest.approx(wanted.prev_impacted_forecasts["dln_consump"].item())
    assert ours.revisions == pytest.approx(wanted.revision_impacts["dln_consump"].item())
    assert_allclose(ours.releases["news"], wanted.news)
    assert_allclose(
        ours.releases["weight"], wanted.weights.xs("dln_consump", axis=1, level=1).squeeze()
    )
    assert ours.after - ours.before == pytest.approx(ours.revisions + ours.releases["impact"].sum())


def test_appending_rows_one_at_a_time_equals_filtering_them_all(fit, theirs):
    later = WHOLE["1979Q1":"1979Q2"]
    longer = fit.append(later.iloc[:1].to_timestamp()).append(later.iloc[1].to_numpy())
    wanted = theirs.append(later)
    assert longer.loglik == pytest.approx(wanted.llf, abs=1e-7)
    assert_allclose(longer.forecast(2)["mean"].unstack(0)[NAMES], wanted.forecast(2))
    assert longer.inference().equals(fit.inference()) and len(fit.index) == 75


def test_boundaries_and_unidentified_parameters_are_marked():
    def level(params):
        return ssf.StateSpace(
            design=np.ones((1, 1)),
            obs_var=(params["left"] + params["right"])[None],
            transition=np.eye(1),
            state_cov=params["drift"][None, None],
            initial=ssf.Initial.diffuse(),
        )

    y = np.diff(np.random.default_rng(0).normal(size=61))
    start = {"left": ssf.Positive(1.0), "right": ssf.Positive(1.0), "drift": ssf.NonNegative(0.1)}
    table = ssf.StateSpaceModel(level, start).fit(y).inference()
    assert table["note"].to_dict() == {
        "drift": "on a boundary",
        "left": "unidentified",
        "right": "unidentified",
    }
    assert table.loc["drift", "estimate"] == 0 and table["std_error"].isna().all()
    assert table["estimate"].sum() == pytest.approx(y.var(ddof=1), rel=1e-4)
