import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import ssfactor as ssf
from ssfactor.data import outcomes, own_lags
from tests import oracle

TARGETS, INPUTS = ["y1", "y2"], ["x1", "x2", "x3"]
PAPER_TARGETS = ["ips10", "a0m051", "mtq"]


def simulated(periods=90, drift=0.15, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(periods, 3))
    loadings = np.array([1.0, -1, 0.5]) + drift * rng.normal(size=(periods, 3)).cumsum(0) * [
        1,
        0,
        0,
    ]
    y = (
        np.roll(np.outer((x * loadings).sum(1), [1, 0.6]), 1, axis=0)
        + rng.normal(size=(periods, 2)) / 2
    )
    return pd.DataFrame(
        np.hstack([y, x]), pd.period_range("2000-01", periods=periods, freq="M"), TARGETS + INPUTS
    )


DATA = simulated()
DATA.iloc[30, 0] = np.nan


def in_statsmodels(system, y):
    system = jax.device_get(system.dense())
    flat, states = int(system.initial.mask(system.n_states).sum()), system.n_states
    model = KalmanSmoother(y.shape[1], states, states)
    model.bind(np.ascontiguousarray(y))
    model["design"], model["obs_intercept"] = (
        system.design.transpose(1, 2, 0),
        system.obs_intercept.T,
    )
    model["transition"], model["state_cov"] = system.transition, system.state_cov
    model["selection"], model.filter_univariate = np.eye(states), True
    start = Initialization(states)
    start.set((0, flat), "diffuse")
    start.set((flat, states), "stationary")
    model.initialize(start)
    return model


@pytest.fixture(scope="module")
def fit():
    return ssf.ReducedRank(dynamics=ssf.RandomWalk("series")).fit(DATA, TARGETS, predictors=INPUTS)


@pytest.fixture(scope="module")
def workload(data_dir):
    panel = ssf.read_panel(data_dir / "ludvigson_ng_2010.csv").between("1964-07", "2006-12")
    return panel, ssf.read_groups(data_dir / "ludvigson_ng_2010_groups.csv")


def test_likelihood_loadings_and_forecast_match_statsmodels(fit):
    assert fit.converged and fit.method == "structured"
    with jax.enable_x64():
        theirs = in_statsmodels(fit.system, fit.likelihood.y).smooth()
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-8)
    paths = fit.loadings().loc["factor_1"]
    assert_allclose(paths["mean"].unstack(0), theirs.smoothed_state[:3].T, atol=1e-8)
    assert_allclose(
        paths["sd"].unstack(0) ** 2, np.diagonal(theirs.smoothed_state_cov)[:, :3], atol=1e-8
    )
    table = fit.forecast()
    assert list(table.index) == TARGETS and (table["date"] == "2007-07").all()
    assert_allclose(table["mean"], theirs.forecasts[:, -1])
    design = fit.system.design[-1]
    assert_allclose(
        table["sd"] ** 2, np.diag(design @ theirs.predicted_state_cov[..., -2] @ design.T)
    )
    standardised = (DATA[INPUTS] - DATA[INPUTS].mean()) / DATA[INPUTS].std()
    assert_allclose(
        fit.factors()["factor_1"], (standardised * paths["mean"].unstack(0)).sum(axis=1)
    )


def test_variances_on_the_boundary_are_zero_and_can_leave_it(fit):
    variances = fit.estimates["dynamics"]["variance"]
    assert variances[0] > 0.003 and variances.min() == 0
    assert fit.params["loading_variance[x1]"] == variances[0]
    still = INPUTS[variances.argmin()]
    swapped = DATA.rename(columns={"x1": still, still: "x1"})
    again = fit.model.fit(swapped, TARGETS, predictors=INPUTS, start=fit)
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-5)


def test_zero_variances_give_the_constant_model(fit):
    constant = ssf.ReducedRank().likelihood(DATA, TARGETS, predictors=INPUTS)
    still = eqx.tree_at(lambda p: p["dynamics"]["variance"].raw, fit.maximum.raw, np.zeros(3))
    with jax.enable_x64():
        assert fit.likelihood(still) == pytest.approx(
            float(constant(still | {"dynamics": {}})), abs=1e-9
        )


@pytest.mark.parametrize(
    "model",
    [
        ssf.ReducedRank(2, 2, ssf.MeanReverting(), error_lags=2),
        ssf.ReducedRank(1, 1, ssf.Break("2001-06"), error_lags=0, first_loadings="prior"),
    ],
    ids=["mean-reverting", "break"],
)
def test_other_settings_match_a_direct_covariance(model):
    data, periods = simulated(30), 29
    likelihood = model.likelihood(data, TARGETS, predictors=INPUTS[:2], regressors=["x3"])
    with jax.enable_x64():
        value, structure = float(likelihood(likelihood.start)), likelihood.structure
        params = jax.device_get(ssf.estimation.constrain(likelihood.start))
    x, t = structure.predictors[:periods], np.arange(periods)
    weights, dynamics = np.vstack([np.eye(model.rank), params["weights"]]), params["dynamics"]
    if model.error_lags:
        persistence, var = dynamics["persistence"], params["errors"]
        kernel = dynamics["variance"] * persistence ** abs(t[:, None] - t) / (1 - persistence**2)
        companion = np.vstack([np.hstack(var.coefficients), np.eye(2, 4)])
        lagged = [(np.linalg.matrix_power(companion, k) @ var.stationary_cov)[:2, :2] for k in t]
        errors = np.block([[lagged[i - j] if i >= j else lagged[j - i].T for j in t] for i in t])
    else:
        kernel = params["prior_variance"] + dynamics["variance"] * np.outer(t >= 17, t >= 17)
        errors = np.kron(np.eye(periods), params["errors"])
    cov = np.kron(x @ x.T * kernel, weights @ weights.T) + errors
    net = (likelihood.y - np.einsum("tik,ik->ti", structure.terms, params["coefficients"]))[
        :periods
    ].ravel()
    flat = np.kron(x, weights)[:, : 4 * bool(model.error_lags)]
    bordered = np.block([[cov, flat], [flat.T, np.zeros((flat.shape[1],) * 2)]])
    net = np.pad(net, (0, flat.shape[1]))
    deviance = (
        58 * np.log(2 * np.pi)
        + np.linalg.slogdet(bordered)[1]
        + net @ np.linalg.solve(bordered, net)
    )
    oracle.assert_close(value, -deviance / 2)
    assert_allclose(structure.terms[5, 1, 1], data["y2"].iloc[5])


def test_the_marginal_likelihood_ignores_the_predictors_units():
    model = ssf.ReducedRank(criterion="marginal", standardize=False)
    plain, scaled = (
        model.likelihood(DATA * [1, 1, c, c, 1], TARGETS, predictors=INPUTS) for c in (1, 50)
    )
    with jax.enable_x64():
        assert plain(plain.start) == pytest.approx(float(scaled(plain.start)), abs=1e-8)


def test_a_missing_predictor_counts_as_its_mean():
    holed = DATA.copy()
    holed.iloc[7, 3] = np.nan
    with pytest.warns(ssf.DataWarning, match="'x2'"):
        predictors = (
            ssf.ReducedRank().likelihood(holed, TARGETS, predictors=INPUTS).structure.predictors
        )
    assert predictors[7, 1] == 0
    assert_allclose(predictors[8, 1], (holed.x2.iloc[8] - holed.x2.mean()) / holed.x2.std())


@pytest.mark.slow
def test_too_few_periods_or_collinear_predictors_name_the_way_out():
    rng = np.random.default_rng(0)
    wide = DATA.iloc[:24].join(pd.DataFrame(rng.normal(size=(24, 30)), DATA.index[:24]))
    with pytest.raises(ssf.InputError, match=r'too short.*first_loadings="prior"'):
        ssf.ReducedRank().fit(wide, TARGETS)
    with pytest.raises(ssf.InputError, match=r"collinear: '.*' is a combination of .*prior"):
        ssf.ReducedRank().fit(
            DATA.assign(total=DATA.x1 + DATA.x2), TARGETS, predictors=[*INPUTS, "total"]
        )
    fit = ssf.ReducedRank(first_loadings="prior").fit(wide, "y1")
    assert fit.converged and np.isfinite(fit.forecast()[["mean", "sd"]].to_numpy()).all()


def test_growth_outcomes_and_own_lags():
    level = np.exp(np.array([0, 1, 3, 6, 10, 15]) / 1200)
    frame = pd.DataFrame({"a": level, "b": level}, pd.period_range("2000-01", periods=6, freq="M"))
    panel = ssf.Panel(frame, {"a": 5, "b": 6}).between("2000-03")
    assert_allclose(
        outcomes(panel, ["a", "b"], 2, "growth"),
        [[3.5, 1.5], [4.5, 1.5], [np.nan] * 2, [np.nan] * 2],
    )
    assert_allclose(own_lags(panel, "a", 2, "growth").iloc[0], [2, 1])
    assert_allclose(own_lags(panel, "b", 1, "growth")[0], 1)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [1, 2])
def test_the_real_panel_matches_statsmodels(workload, rank):
    panel, groups = workload
    likelihood = ssf.ReducedRank(rank, dynamics=ssf.RandomWalk(groups)).likelihood(
        panel, PAPER_TARGETS, 12
    )
    with jax.enable_x64():
        theirs = in_statsmodels(likelihood.system(likelihood.start), likelihood.y).loglike()
        assert likelihood(likelihood.start) == pytest.approx(theirs, abs=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    ("rank", "varying", "loglik"),
    [
        (1, False, -2241.445),
        (2, False, -2478.629),
        (1, True, -2237.893),
    ],
)
def test_reaches_the_known_optima(workload, rank, varying, loglik):
    panel, groups = workload
    fit = ssf.ReducedRank(rank, dynamics=ssf.RandomWalk(groups) if varying else ssf.Constant()).fit(
        panel, PAPER_TARGETS, 12
    )
    assert fit.converged and fit.loglik >= loglik - 5e-4
    if varying:
        assert (fit.estimates["dynamics"]["variance"] == 0).sum() >= 10
