"""Restricted fits and their tests, against statsmodels and closed forms."""

import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.models.results._boundary_law import mixture
from tests.models.results import small

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

VAR_DATA = small.var_data([[[0.5, 0.1], [0.3, 0.4]]], np.array([[1, 0], [0.2, 0.8]]), 200, 0)
NOISE = small.dated(np.random.default_rng(3).normal(size=(300, 3)) @ np.tri(3).T, "abc")


def their_maximum(model, fixed):
    with model.fix_params(fixed):
        # From its own start, a variance's root can stick at zero.
        start = np.where(np.char.startswith(model.param_names, "sigma2."), 0.1, model.start_params)
        free = [x for x, name in zip(start, model.param_names, strict=True) if name not in fixed]
        found = model.fit(free, disp=0, maxiter=1000, method="bfgs", gtol=1e-9, cov_type="approx")
    return found


def require_agreement(model, data, their_model, names, fixed, offset=0.0):
    """`names` maps ours to theirs. Returns our two fits and their two."""
    ours = model.fit(data, starts=1), model.fit(data, starts=1, fixed=fixed)
    theirs = [their_maximum(their_model, x) for x in ({}, {names[k]: fixed[k] for k in fixed})]
    for our, their in zip(ours, theirs, strict=True):
        table = our.inference().loc[list(names)]
        assert our.converged and our.loglik == pytest.approx(their.llf + offset, abs=1e-6)
        assert_allclose(table["estimate"], their.params[list(names.values())], atol=1e-4)
        assert_allclose(table["std_error"], their.bse[list(names.values())], rtol=2e-3)
    assert ours[1].params[list(fixed)].tolist() == list(fixed.values())
    assert ours[1].inference().loc[list(fixed), "note"].eq("fixed").all()
    ratio = ours[0].lr_test(ours[1])
    assert ratio.statistic == pytest.approx(2 * (theirs[0].llf - theirs[1].llf), abs=1e-5)
    rows = 1.0 * np.array([theirs[0].params.index == names[name] for name in fixed])
    wald = theirs[0].wald_test((rows, list(fixed.values())), scalar=True, use_f=False)
    assert ours[0].wald_test(fixed).statistic == pytest.approx(wald.statistic, rel=5e-3)
    assert ratio.df == ours[0].wald_test(fixed).df == len(fixed)
    return ratio, ours[0].wald_test(fixed), wald


def test_a_subset_autoregression_matches_statsmodels():
    data = small.var_data([[[0.6]], [[0.1]], [[-0.3]]], np.eye(1), 200, 1)
    names = {f"var.coefficients[{lag}, 0, 0]": f"ar.L{lag + 1}" for lag in range(3)}
    theirs = sm.tsa.SARIMAX(data["a"], order=(3, 0, 0), enforce_stationarity=False)
    theirs.ssm.initialize_stationary()
    theirs.loglikelihood_burn = 0
    fixed = {"var.coefficients[1, 0, 0]": 0.0}
    names |= {"var.cov[0, 0]": "sigma2"}
    ratio, wald, their_wald = require_agreement(small.var_model(1, 3), data, theirs, names, fixed)
    assert ratio.p_value == pytest.approx(scipy.stats.chi2.sf(ratio.statistic, 1))
    assert wald.p_value == pytest.approx(their_wald.pvalue, rel=5e-3)


def test_a_var_with_restricted_coefficients_matches_statsmodels():
    theirs = sm.tsa.VARMAX(VAR_DATA, order=(1, 0), trend="n", enforce_stationarity=False)
    theirs.ssm.initialize_stationary()
    names = {
        f"var.coefficients[0, {i}, {j}]": f"L1.{'ab'[j]}.{'ab'[i]}" for i, j in np.ndindex(2, 2)
    }
    fixed = {"var.coefficients[0, 0, 1]": 0.0, "var.coefficients[0, 1, 1]": 0.3}
    require_agreement(small.var_model(2, 1), VAR_DATA, theirs, names, fixed)


def test_a_variance_at_zero_matches_statsmodels_and_halves_the_p_value():
    data = small.trend_data(0.08, 2)
    theirs = sm.tsa.UnobservedComponents(data["y"], "lltrend", use_exact_diffuse=True)
    names = {"noise": "sigma2.irregular", "level": "sigma2.level", "slope": "sigma2.trend"}
    fit = small.TREND.fit(data, starts=1)
    offset = fit.loglik - theirs.loglike(fit.params[list(names)].to_numpy())  # a constant
    assert min(abs(offset), abs(abs(offset) - np.log(2 * np.pi))) < 1e-8
    ratio, wald, their_wald = require_agreement(
        small.TREND, data, theirs, names, {"slope": 0.0}, offset
    )
    assert ratio.p_value == pytest.approx(scipy.stats.chi2.sf(ratio.statistic, 1) / 2)
    assert wald.p_value == pytest.approx(their_wald.pvalue / 2, rel=1e-2)
    assert ratio.law == "0.50 chi2(0) + 0.50 chi2(1)"


def test_an_estimate_on_the_nulls_own_bound_gives_no_evidence():
    data = small.trend_data(0, 0)
    fit = small.TREND.fit(data, starts=1)
    assert fit.params["slope"] == 0 and fit.on_boundary == ["slope"]
    for test in (
        fit.wald_test({"slope": 0}),
        fit.lr_test(small.TREND.fit(data, fixed={"slope": 0})),
    ):
        assert (test.df, test.p_value) == (1, 1)
    with pytest.raises(ssf.InputError, match=r"'slope': it is on a boundary\. Use lr_test"):
        fit.wald_test({"slope": 0.1})


def test_a_positive_value_can_be_held_at_zero_and_released():
    data = small.trend_data(0.08, 2)
    fit, smooth = small.TREND.fit(data), small.TREND.fit(data, fixed={"level": 0})
    assert smooth.estimates["level"] == 0 and smooth.n_params == fit.n_params - 1
    assert small.TREND.fit(data, start=smooth).loglik == pytest.approx(fit.loglik, abs=1e-6)


@pytest.fixture(scope="module")
def noise():
    start = {"cov": ssf.Covariance(np.eye(3)), "extra": ssf.Fixed(np.zeros(3)), "mean": np.zeros(3)}
    return ssf.StateSpaceModel(small.white_noise, start)


def test_zeros_inside_a_covariance_match_the_closed_form(noise):
    fit = noise.fit(NOISE, starts=1, fixed={"cov[2, 0]": 0, "cov[1,2]": 0})
    expected = NOISE.cov(ddof=0).to_numpy() * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert_allclose(fit.estimates["cov"], expected, atol=1e-4)
    errors = fit.inference()["std_error"]
    assert errors["cov[2, 2]"] == pytest.approx(expected[2, 2] * np.sqrt(2 / 300), rel=1e-3)


def test_equal_means_match_generalised_least_squares(noise):
    cov = np.tri(3) @ np.tri(3).T
    fixed = {"mean": "mean[0]", "cov": cov}
    fit, weights = noise.fit(NOISE, starts=1, fixed=fixed), np.linalg.inv(cov).sum(0)
    table = fit.inference(parameters="mean")
    assert fit.n_params == 1 and table["estimate"].nunique() == 1
    assert_allclose(table["estimate"], NOISE.mean() @ weights / weights.sum(), atol=1e-5)
    assert_allclose(table["std_error"], (300 * weights.sum()) ** -0.5, rtol=1e-4)


@pytest.mark.slow
def test_a_zero_variance_inside_a_covariance_takes_its_row_along():
    start = {
        "cov": ssf.Covariance(np.eye(2)),
        "extra": ssf.Fixed([1, 1]),
        "mean": ssf.Fixed([0, 0]),
    }
    model, data = ssf.StateSpaceModel(small.white_noise, start), NOISE[["b", "c"]]
    fit = model.fit(data, starts=1, fixed={"cov[1, 1]": 0})
    assert fit.converged and fit.fixed == {"cov[1, 0]": 0, "cov[1, 1]": 0}
    assert fit.params["cov[0, 0]"] == pytest.approx((data["b"] ** 2).mean() - 1, abs=1e-4)
    assert model.fit(data, starts=1).lr_test(fit).law == "0.50 chi2(1) + 0.50 chi2(2)"


@pytest.mark.slow
def test_two_variances_at_zero_get_weights_from_their_correlation():
    """With independent series the estimates are independent, and the weights binomial."""
    data = small.dated(np.random.default_rng(0).normal(0, 1.05, (2000, 2)), "ab")
    start = {"cov": ssf.Fixed(np.eye(2)), "extra": ssf.NonNegative([1, 1]), "mean": np.zeros(2)}
    model = ssf.StateSpaceModel(small.white_noise, start)
    test = model.fit(data, starts=1).lr_test(model.fit(data, starts=1, fixed={"extra": 0}))
    tails = scipy.stats.chi2.sf(test.statistic, [1, 2])
    assert test.df == 2 and test.p_value == pytest.approx(tails @ [0.5, 0.25], rel=0.06)


@pytest.mark.parametrize("correlation", [-0.8, 0.5])
def test_the_mixtures_weights_match_the_closed_form(correlation):
    information = np.linalg.inv([[1, correlation], [correlation, 1]])
    both = 0.25 + np.arcsin(correlation) / (2 * np.pi)
    weights = mixture(3, 2, np.linalg.cholesky(information).T).weights
    assert_allclose(weights, [0.5 - both, 0.5, both], atol=0.01)


def test_a_function_can_be_the_null():
    fit = small.var_model(2, 1).fit(VAR_DATA, starts=1)
    names = "var.coefficients[0, 0, 0]", "var.coefficients[0, 1, 1]"
    by_name = fit.wald_test({names[0]: names[1]})
    twice = fit.wald_test(lambda p: np.array([1, 2]) * (p[names[0]] - p[names[1]]))
    assert (twice.statistic, twice.df) == (pytest.approx(by_name.statistic, rel=1e-6), 1)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"var.cov[0, 5]": 0}, "no parameter 'var.cov.0, 5.'. The nearest names are 'var.cov"),
        ({"var.cov[0, 0]": -1}, "must be 0 or more"),
        ({"var.cov[0, 0]": np.nan}, "finite number"),
        ({"var.cov[0, 0]": None}, "finite number"),
        ({"var.cov": [1, 2]}, "was given 2 values, and takes 3"),
        ({"var.cov": [[1, 0], [0.5, 1]]}, "must be symmetric"),
        ({"var.cov[0, 0]": True}, "finite number"),
        ({"var.cov": [1, 2, 1]}, "positive semidefinite"),
        ({"var.coefficients": [1.2, 0, 0, 0.5]}, "must stay stable"),
        (
            {"var.cov[0, 0]": 1, "var.cov[1, 1]": 2, "var.cov": "var.cov[0, 0]"},
            "both 1 and 2|both 2 and 1",
        ),
        (["var.cov"], "maps names of parameters"),
    ],
)
def test_impossible_restrictions_are_refused_by_name(fixed, message):
    with pytest.raises(ssf.InputError, match=message):
        small.var_model(2, 1).fit(VAR_DATA, fixed=fixed)


@pytest.mark.slow
def test_fits_that_cannot_be_compared_are_refused():
    model, name = small.var_model(2, 1), "var.coefficients[0, 0, 1]"
    fit, less = (model.fit(VAR_DATA, starts=1, fixed=x) for x in (None, {name: 0}))
    other = model.fit(VAR_DATA, starts=1, fixed={"var.cov[1, 0]": 0, "var.cov[0, 0]": 1})
    cases = [
        (less, fit, "Call lr_test on the larger fit"),
        (less, other, "not nested"),
        (fit, model.fit(VAR_DATA[1:], starts=1, fixed={name: 0}), "same series and periods"),
        (fit.append(VAR_DATA), less, "After `append`"),
        (fit, 3, "takes the fit of a smaller model"),
    ]
    for larger, smaller, message in cases:
        with pytest.raises(ssf.InputError, match=message):
            larger.lr_test(smaller)


@pytest.mark.slow
def test_a_saved_fit_keeps_its_restrictions_and_its_maxima(tmp_path):
    fixed = {"var.coefficients[0, 0, 1]": 0, "var.cov[0, 0]": "var.cov[1, 1]"}
    fit = small.var_model(2, 1).fit(VAR_DATA, fixed=fixed, starts=3)
    fit.save(tmp_path / "fit.ssf")
    again = ssf.load(tmp_path / "fit.ssf", own=[small.observed_var])
    assert again.fixed == fit.fixed and again.n_params == 5
    assert again.maxima.equals(fit.maxima) and again.inference().equals(fit.inference())
    assert "var.cov[0, 0] = var.cov[1, 1]" in repr(again.summary())


def test_an_estimate_that_happens_to_meet_a_restriction_nests_nothing():
    data = small.trend_data(0, 0)
    larger = small.TREND.fit(data, starts=1, fixed={"slope": 0})
    other = small.TREND.fit(data, starts=1, fixed={"noise": 1, "level": 0.6})
    assert other.params["slope"] == 0
    with pytest.raises(ssf.InputError, match="not nested"):
        larger.lr_test(other)


@pytest.mark.slow
def test_a_stable_var_may_have_an_own_lag_above_one():
    data = small.var_data([[[1.2, -0.6], [0.6, 0.1]]], np.eye(2), 200, 0)
    model, fixed = small.var_model(2, 1), {"var.coefficients[0, 0, 0]": 1.2}
    fit = model.fit(data, starts=1, fixed=fixed)
    assert fit.converged and model.fit(data, starts=1).lr_test(fit).p_value > 0.01


def test_with_every_parameter_fixed_an_outlook_has_no_more_to_draw():
    fit = small.TREND.fit(small.trend_data(0, 0), fixed={"noise": 1, "level": 0.4, "slope": 0})
    table = fit.outlook(1, parameters="delta", parameter_draws=20).table()
    assert table["sd"].item() == pytest.approx(fit.forecast(1)["sd"].item(), rel=0.06)
