"""Intervals for functions of the estimates, against closed forms and statsmodels."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.estimation import _information
from ssfactor.simulation import supervised_panel
from tests.models.results import small

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

AR_DATA = small.var_data([[[0.7]]], np.eye(1), 150, 0)
SLOPE = "var.coefficients[0, 0, 0]"


@pytest.fixture(scope="module")
def ar():
    return small.var_model(1, 1).fit(AR_DATA, starts=1)


@pytest.fixture(scope="module")
def sample():
    """Thirty normal values, and five missing ones."""
    values = np.append(np.random.default_rng(0).normal(3, 2, 30), np.full(5, np.nan))
    start = {"cov": ssf.Fixed(np.zeros((1, 1))), "extra": ssf.Positive([1.0]), "mean": np.zeros(1)}
    data = small.dated(np.roll(values, 10), "y")
    return ssf.StateSpaceModel(small.white_noise, start).fit(data, starts=1)


def test_the_delta_method_of_a_half_life(ar):
    slope, sd = ar.inference().loc[SLOPE, ["estimate", "std_error"]]
    functions = [
        lambda p: np.log(0.5) / np.log(p[SLOPE]),
        jax.jit(lambda p: jnp.log(0.5) / jnp.log(p["var"].coefficients[0, 0, 0])),
    ]
    for function in functions:
        row = ar.interval(function, coverage=0.9).iloc[0]
        assert row["estimate"] == pytest.approx(np.log(0.5) / np.log(slope))
        assert row["std_error"] == pytest.approx(sd * np.log(2) / slope / np.log(slope) ** 2, 1e-6)
        assert row["upper"] - row["estimate"] == pytest.approx(1.644854 * row["std_error"], 1e-6)


def test_results_keep_their_labels(ar):
    assert ar.interval(lambda p: {"a": p[SLOPE], "b": 1}).note.to_dict() == {"a": "", "b": "fixed"}
    assert ar.interval(lambda p: np.ones((2, 3)) * p[SLOPE]).index[-1] == (1, 2)
    assert list(ar.interval(lambda p: pd.Series({"x": p[SLOPE]})).index) == ["x"]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda p: "text", {}, "must return numbers"),
        (lambda p: np.nan, {}, "not finite at the estimates"),
        (lambda p: p["slope"], {}, "no parameter 'slope'"),
        (3, {}, "Give a function"),
        (lambda p: 1, {"method": "jackknife"}, "method must be one of"),
        (lambda p: 1, {"method": "bootstrap", "draws": 3}, "draws"),
        (lambda p: 1, {"method": "bootstrap", "draws": 10**12}, "GiB"),
        (lambda p: 1, {"coverage": 95}, "coverage"),
    ],
)
def test_bad_requests_are_refused(ar, function, options, message):
    with pytest.raises(ssf.InputError, match=message):
        ar.interval(function, **options)


@pytest.mark.slow
def test_the_bootstrap_finds_the_chi_squared_law_of_a_variance(sample):
    seen = []
    options = {"draws": 600, "coverage": 0.8, "progress": lambda *done: seen.append(done)}
    row = sample.interval(lambda p: p["extra"], "bootstrap", **options).iloc[0]
    expected = row["estimate"] * scipy.stats.chi2.ppf([0.1, 0.9], 29) / 30
    assert_allclose([row["lower"], row["upper"]], expected, rtol=0.05)
    assert seen[-1] == (600, 600) and len(seen) > 5
    mean = sample.interval(lambda p: p["mean"], "bootstrap", **options).iloc[0]
    assert mean["std_error"] == pytest.approx(np.sqrt(row["estimate"] / 30), rel=0.08)
    assert len(seen) == 60  # the second interval took no fits


def test_an_executor_changes_no_replicate(ar):
    other = small.var_model(1, 1).fit(AR_DATA, starts=1)
    options = {"method": "bootstrap", "draws": 25, "seed": 4}
    with ThreadPoolExecutor(1) as pool:
        there = other.interval(lambda p: p[SLOPE], executor=pool, **options)
    assert there.equals(ar.interval(lambda p: p[SLOPE], **options))


@pytest.mark.slow
def test_a_bootstrap_keeps_the_restrictions():
    data = small.var_data([[[0.5]], [[0.2]]], np.eye(1), 100, 0)
    fit = small.var_model(1, 2).fit(data, starts=1, fixed={SLOPE: 0.5})
    table = fit.interval(lambda p: p["var"].coefficients.ravel(), "bootstrap", draws=19)
    assert table["std_error"].iloc[0] < 1e-9 < 0.02 < table["std_error"].iloc[1]


def test_constrained_intervals_are_normal_in_the_log_and_the_logit(ar):
    plain, table = ar.inference(), ar.inference(intervals="constrained")
    z = scipy.stats.norm.ppf([0.025, 0.975])
    value, sd = plain.loc["var.cov[0, 0]", ["estimate", "std_error"]]
    limits = table[["lower", "upper"]]
    assert_allclose(limits.loc["var.cov[0, 0]"], value * np.exp(z * sd / value))
    value, sd = plain.loc[SLOPE, ["estimate", "std_error"]]
    assert_allclose(limits.loc[SLOPE], np.tanh(np.arctanh(value) + z * sd / (1 - value**2)))


def test_the_outer_product_matches_statsmodels(ar):
    theirs = sm.tsa.SARIMAX(AR_DATA["a"], order=(1, 0, 0)).smooth(
        ar.params.to_numpy(), cov_type="opg"
    )
    assert_allclose(ar.cov_params("outer-product"), theirs.cov_params(), rtol=1e-4)


def test_the_outer_product_needs_more_periods_than_parameters():
    data = np.random.default_rng(0).normal(size=(12, 6))
    start = {
        "cov": ssf.Fixed(np.zeros((6, 6))),
        "extra": ssf.Positive(np.ones(6)),
        "mean": np.zeros(6),
    }
    fit = ssf.StateSpaceModel(small.white_noise, start).fit(data, starts=1)
    with pytest.raises(ssf.InputError, match="there are 12 for 12"):
        fit.inference("outer-product")


@pytest.mark.slow
@pytest.mark.parametrize("covariance", ["hessian", "sandwich"])
def test_a_few_of_many_parameters_agree_with_the_whole_hessian(monkeypatch, covariance):
    data = supervised_panel(80, 12, 1, 0).data
    fixed = {"transition[factor_1, target(-1)]": 0, "obs_var[x2]": 0.7}
    fit = ssf.SupervisedFactor(1, "free").fit(data, "target", fixed=fixed)
    names = ["obs_var[x1]", "transition", "obs_var[x2]"]
    monkeypatch.setattr(_information, "_FEW_PARAMETERS", 5)
    monkeypatch.setattr(_information, "_PRODUCTS", 1)
    few = fit.inference(covariance, parameters=names)
    assert "axes" not in vars(fit._inference.information)
    monkeypatch.undo()
    whole = fit.inference(covariance).loc[few.index]
    assert_allclose(few["std_error"], whole["std_error"], rtol=1e-4)
    assert few["note"].equals(whole["note"]) and few["note"].eq("fixed").sum() == 2


@pytest.mark.slow
def test_errors_among_more_than_five_thousand_parameters():
    data = np.random.default_rng(0).normal(size=(40, 2600))

    def build(params):
        return ssf.StateSpace(
            design=jnp.zeros((2600, 1)),
            obs_var=params["variance"],
            obs_intercept=params["mean"],
            transition=jnp.zeros((1, 1)),
            state_cov=jnp.eye(1),
            initial=ssf.Initial.stationary(),
            exact=(),
        )

    start = {"variance": ssf.Positive(data.var(0)), "mean": data.mean(0)}
    fit = ssf.StateSpaceModel(build, start).fit(data, search=False)
    table = fit.inference(parameters=["mean[7]", "variance[9]"])
    expected = [data[:, 7].std() / np.sqrt(40), data[:, 9].var() * np.sqrt(2 / 40)]
    assert_allclose(table["std_error"], expected, rtol=1e-4)


def test_the_band_of_an_impulse_response(ar):
    slope, sd = ar.inference().loc[SLOPE, ["estimate", "std_error"]]
    table, steps = ar.impulse_response_interval(4, orthogonal=False), np.arange(5)
    assert_allclose(table["estimate"], ar.impulse_responses(4, orthogonal=False)["a"])
    assert_allclose(table["std_error"], steps * slope ** (steps - 1.0) * sd, rtol=1e-6)
    assert table["note"].iloc[0] == "fixed"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["delta", "bootstrap"])
def test_an_outlook_can_carry_the_parameters_uncertainty(method):
    """With a known variance of one, ten values leave a forecast the variance 1 + 1/10."""
    start = {"cov": ssf.Fixed(np.eye(1)), "extra": ssf.Fixed([0.0]), "mean": np.ones(1)}
    data = small.dated(np.random.default_rng(0).normal(size=10), "y")
    fit = ssf.StateSpaceModel(small.white_noise, start).fit(data, starts=1)
    options = {"draws": 4000, "parameters": method, "parameter_draws": 120}
    outlook = fit.outlook(12, **options)
    paths = outlook.draws()["y"].unstack().to_numpy()
    assert paths.mean(1).var() == pytest.approx(1 / 12 + 1 / 10, rel=0.2)
    if method == "delta":
        scenario = fit.outlook(12, given=[ssf.Given("y", "2001-01", 2.0)], **options)
        effect = scenario.minus(outlook).table()
        assert scenario.table().loc[("y", "2001-01"), "sd"] < 1e-9
        assert effect["sd"].drop(("y", pd.Period("2001-01", "M"))).max() < 1e-9


def test_named_states_have_the_smoothers_standard_deviations():
    data = small.trend_data(0.08, 2)
    data.iloc[[30, 31, 90]] = np.nan
    fit = small.TREND.fit(data, starts=1)
    model = sm.tsa.UnobservedComponents(data["y"], "lltrend", use_exact_diffuse=True)
    theirs = model.smooth(fit.params[["noise", "level", "slope"]].to_numpy())
    assert list(fit.states()) == ["level", "slope"]
    assert list(fit.impulse_responses(1).index.unique("shock")) == ["level", "slope"]
    table = fit.state_interval().loc["slope"]
    assert_allclose(table["mean"], theirs.smoothed_state[1], atol=1e-8)
    assert_allclose(table["sd"] ** 2, theirs.smoothed_state_cov[1, 1], rtol=1e-7)
    with pytest.warns(ssf.DataWarning, match="'slope' in 2000-01"):
        table = fit.state_interval("filtered").loc["slope"]
    assert np.isnan(table["mean"].iloc[0]) and np.isinf(table["sd"].iloc[0])
    assert_allclose(table["sd"][1:] ** 2, theirs.filtered_state_cov[1, 1, 1:], rtol=1e-7)


@pytest.mark.parametrize(("names", "message"), [("aa", "distinct"), ("abc", "the system has 2")])
def test_bad_names_for_states_are_refused(names, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.StateSpaceModel(small.linear_trend, small.TREND.start, states=list(names)).fit(AR_DATA)


@pytest.mark.slow
def test_a_model_is_fitted_to_many_samples_under_vmap():
    likelihood = small.var_model(1, 1).likelihood(AR_DATA)
    samples = [small.var_data([[[x]]], np.eye(1), 150, 1) for x in (-0.5, 0.8)]

    def fit(y):
        return ssf.maximize_pure(likelihood.with_values(y), likelihood.start, search=False)

    with jax.enable_x64():
        found = jax.device_get(jax.vmap(fit)(np.array(samples)))
    expected = [sm.tsa.SARIMAX(x["a"], order=(1, 0, 0)).fit(disp=0).llf for x in samples]
    assert found.converged.all()
    assert_allclose(found.value, expected, atol=1e-5)


def one_factor(params):
    return ssf.StateSpace(
        design=params["loadings"][:, None],
        obs_var=params["noise"],
        transition=params["persistence"][None, None],
        state_cov=params["shocks"][None, None],
        initial=ssf.Initial.stationary(),
    )


FACTOR = ssf.StateSpaceModel(
    one_factor,
    {
        "loadings": np.ones(3),
        "noise": ssf.Positive(np.ones(3)),
        "persistence": ssf.Interval(0.5, -1, 1),
        "shocks": ssf.Positive(1.0),
    },
)
PANEL = AR_DATA.to_numpy() * [1, 0.5, -0.7] + np.random.default_rng(0).normal(size=(150, 3))


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-4, 1e-2])
def test_a_scale_that_nothing_fixes_has_no_interval(tolerance):
    fit = FACTOR.fit(PANEL, search=False, tolerance=tolerance)
    notes = fit.inference()["note"]
    assert list(notes.index[notes != ""]) == [*(f"loadings[{i}]" for i in range(3)), "shocks"]
    for method in ("delta", "bootstrap"):
        table = fit.interval(lambda p: p["loadings"][0] / [1, p["loadings"][1]], method, draws=19)
        assert table["note"].tolist() == ["unidentified", ""]
        assert table["lower"].isna().tolist() == [True, False]


def test_a_parameter_without_effect_is_not_on_a_boundary():
    fit = FACTOR.fit(PANEL, search=False, fixed={"shocks": 0})
    assert fit.inference().loc["persistence", "note"] == "unidentified" and not fit.on_boundary
