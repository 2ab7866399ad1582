"""Posteriors and their modes as users ask for them, against grids and closed forms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ssfactor as ssf
from examples.core_trend import core_trend
from ssfactor import priors
from ssfactor.estimation import log_jacobian
from ssfactor.models.frame._parameters import reported_vector
from tests import panels
from tests.geweke import sampler_of

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.ConvergenceWarning")

RNG = np.random.default_rng(0)
Y = pd.Series(
    0.5 * RNG.normal(size=30).cumsum() + RNG.normal(size=30),
    pd.period_range("2000Q1", periods=30, freq="Q"),
    name="y",
)
PRIORS = {"noise": priors.InverseGamma(3, 2), "drift": lambda x: -2 * x}
WALK = np.minimum.outer(np.arange(31), np.arange(31))


def local_level(params):
    return ssf.StateSpace(
        design=np.ones((1, 1)),
        obs_var=jnp.full(1, params["noise"]),
        transition=np.ones((1, 1)),
        state_cov=jnp.full((1, 1), params["drift"]),
        initial=ssf.Initial.known(np.zeros(1), np.full((1, 1), 4.0)),
    )


MODEL = ssf.StateSpaceModel(
    local_level, {"noise": ssf.Positive(1.0), "drift": ssf.NonNegative(0.1)}, states=["level"]
)


def dense(drift, noise):
    """The log-likelihood and the log prior; the mean and the square of the next level."""
    levels = 4 + drift * WALK
    cov = levels[:30, :30] + noise * np.eye(30)
    slopes = np.linalg.solve(cov, levels[:30, 30])
    mean = slopes @ Y
    loglik = -(np.linalg.slogdet(2 * np.pi * cov)[1] + Y @ np.linalg.solve(cov, Y)) / 2
    prior = np.log(4) - 4 * np.log(noise) - 2 / noise - 2 * drift
    return loglik, prior, mean, mean**2 + levels[30, 30] - slopes @ levels[:30, 30]


def test_the_mode_is_that_of_the_named_parameters_density():
    mode = MODEL.posterior_mode(Y, priors=PRIORS)
    wanted = optimize.minimize(lambda x: -sum(dense(*np.exp(x))[:2]), [0, 0], tol=1e-9)
    assert_allclose(mode.params, np.exp(wanted.x), rtol=1e-3)
    assert_allclose([mode.loglik, mode.log_prior], dense(*mode.params)[:2], rtol=1e-10)

    steps, at = 1e-4 * np.eye(2), mode.params.to_numpy()
    curvature = [
        [
            sum(i * j * sum(dense(*at + i * a + j * b)[:2]) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(mode.cov_params(), np.linalg.inv(-np.array(curvature) / 4e-8), rtol=5e-3)
    assert "posterior's mode" in str(mode.summary())
    with pytest.raises(ssf.InputError, match="does not maximise"):
        mode.lr_test(mode)


@pytest.mark.slow
def test_nuts_finds_the_posterior_on_a_grid(tmp_path):
    grid = np.stack(np.meshgrid(np.geomspace(1e-3, 4, 50), np.geomspace(0.1, 5, 50)), -1).reshape(
        -1, 2
    )
    loglik, prior, level, square = np.array([dense(*point) for point in grid]).T
    weights = np.exp(loglik + prior - loglik.max()) * grid.prod(1)
    weights /= weights.sum()

    posterior = MODEL.posterior(Y, priors=PRIORS, draws=4000, path_draws=400)
    table = posterior.summary()
    assert posterior.converged and list(table.index) == ["drift", "noise"]
    assert (abs(table["mean"] - weights @ grid) < 4 * table["sd"] / table["ess_bulk"] ** 0.5).all()
    assert_allclose(table["sd"], np.sqrt(weights @ grid**2 - (weights @ grid) ** 2), rtol=0.1)

    variance = weights @ square - (weights @ level) ** 2
    last = posterior.states().loc["level"].iloc[-1]
    assert_allclose(
        last[["mean", "sd"]], [weights @ level, (variance - weights @ grid[:, 0]) ** 0.5], atol=0.1
    )
    posterior.save(tmp_path / "posterior.zip")
    loaded = ssf.load(
        tmp_path / "posterior.zip", {"local_level": local_level, "<lambda>": PRIORS["drift"]}
    )
    ahead = loaded.outlook(1, draws=8000, parameter_draws=60).table().iloc[0]
    wanted = weights @ level, (variance + weights @ grid[:, 1]) ** 0.5
    assert_allclose(ahead[["mean", "sd"]], wanted, atol=0.07)
    pd.testing.assert_frame_equal(loaded.extend(40).draws, posterior.extend(40).draws)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"nois": priors.Normal(0, 1)}}, "nearest names are 'noise'"),
        ({"priors": {"noise": stats.norm()}}, "such as ssf.priors.Normal"),
        ({"priors": {"noise": priors.Uniform(2, 3)}}, "rules out 1, where 'noise' starts"),
        ({"priors": {"noise": priors.Normal([1, 2], 1)}}, "2 values, for 1"),
        ({"priors": {"noise": priors.InverseWishart(3, np.eye(2))}}, "not a covariance"),
        ({"priors": [priors.Normal(0, 1)]}, "maps names"),
        ({"acceptance": 1}, "acceptance"),
        ({"chains": 0}, "chains"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ssf.InputError, match=message):
        MODEL.posterior(Y, **options)


def test_a_variance_that_a_volatility_can_make_up_for_gets_a_proper_prior(monkeypatch):
    model = dataclasses.replace(MODEL, errors=ssf.StochasticVolatility())
    sampler = sampler_of(
        lambda: model.posterior(Y, priors={"drift": PRIORS["drift"]}), monkeypatch
    )[0]
    given, added = sampler.structure.named_priors.terms
    assert (given.chosen.tolist(), added.chosen.tolist()) == ([0], [1])
    assert isinstance(added.law, priors.LogNormal) and 0.3 < added.law.median.item() < 2


@pytest.mark.slow
def test_the_supervised_models_flat_prior_is_on_its_named_parameters():
    fit = ssf.SupervisedFactor(1).fit(panels.growth(), "y")
    structure, blocks = fit.likelihood.structure, tuple(fit._labels())
    with jax.enable_x64():
        point, rebuilt = ravel_pytree(fit.maximum.raw)

        def named(point):
            return reported_vector(structure, blocks, ssf.constrain(rebuilt(point)))

        @jax.jit
        def both(point):
            raw = rebuilt(point)
            own = log_jacobian(raw) + structure._reported_jacobian(ssf.constrain(raw))
            return own, jnp.linalg.slogdet(jax.jacfwd(named)(point))[1]

        assert_allclose(*both(point), rtol=1e-10)


def test_a_regressions_own_arguments_reach_its_sample(monkeypatch):
    monkeypatch.setattr(ssf.ReducedRank, "_posterior", lambda _, sample, *rest: sample)
    model, data = ssf.ReducedRank(1), panels.growth()
    assert model.posterior(data, "y", horizon=3, predictors=["x1", "x2"]).horizon == 3
    with pytest.raises(TypeError, match="'horizons'"):
        model.posterior(data, "y", horizons=3)


def test_the_errors_persistence_starts_where_its_prior_has_weight(monkeypatch):
    def start(prior, **options):
        model, data = ssf.TimeVaryingFactor(1), panels.growth(40, 4)
        options["priors"] = {"error_ar": prior}
        return sampler_of(lambda: model.posterior(data, **options), monkeypatch)[1]

    assert_allclose(start(priors.Beta(2, 2, 0.5, 0.9)).error_ar, 0.7)
    for prior in (priors.Uniform(2, 3), priors.Normal([0, 1, 2, 3], 1)):
        with pytest.raises(ssf.InputError, match="one prior for all series"):
            start(prior)
    with pytest.raises(ssf.InputError, match="error_lags=0"):
        start(priors.Normal(0, 1), error_lags=0)


def test_the_adaptive_model_says_why_it_has_no_sampler():
    with pytest.raises(ssf.InputError, match="prior of its own"):
        ssf.AdaptiveFactor().posterior(panels.growth(), "y")


def test_the_volatility_of_sterling_is_kim_shephard_and_chibs(data_dir, optimised):
    returns = 100 * np.log(pd.read_csv(data_dir / "sterling.csv").iloc[:, 0]).diff().dropna()
    table = ssf.StochasticVolatility().posterior(returns - returns.mean()).summary()
    published = pd.Series({"persistence": 0.97779, "shock_sd": 0.15850, "scale": 0.64733})
    assert table.index.equals(published.index) and (table["r_hat"] < 1.02).all()
    # Their prior on the scale is flat, which by a grid lowers its mean by 0.009.
    errors = abs(table["mean"] - published - [0, 0, 0.009])
    assert (errors < 4 * table["sd"] / table["ess_bulk"] ** 0.5).all()


@pytest.mark.slow
def test_noise_alone_has_paths_an_outlook_and_a_file(tmp_path):
    rng = np.random.default_rng(0)
    sd = np.column_stack([np.repeat([1.0, 4.0], 150), np.repeat([2.0, 0.5], 150)])
    returns = pd.DataFrame(sd * rng.normal(size=sd.shape), columns=["up", "down"])
    returns.iloc[[50, 80, 100], 0] = 12, np.nan, 0
    law = ssf.StochasticVolatility(1) * ssf.Outliers()
    law.posterior(returns, draws=100, warmup=100, thin=2, chains=2).save(tmp_path / "noise.zip")
    posterior = ssf.load(tmp_path / "noise.zip")
    assert list(posterior.draws)[:3] == ["shock_sd[up]", "shock_sd[down]", "scale[up]"]
    found = posterior.path("volatility")["median"].unstack(0)[["up", "down"]]
    assert np.median(abs(np.log(found / sd))) < 0.15
    assert posterior.path("tails").loc["up", "median"].idxmax() == 50
    ahead = posterior.outlook(2, parameter_draws=40).table(coverage=0.68)
    widths = (ahead["upper"] - ahead["lower"]).groupby("series", sort=False).first() / 2
    assert_allclose(widths, found.iloc[-1], rtol=0.2)


def test_returns_in_other_units_or_with_a_mean_get_a_warning(monkeypatch):
    monkeypatch.setattr(ssf.Posterior, "_sampled", classmethod(lambda *_, **__: None))
    with pytest.warns(ssf.DataWarning, match="per cent, and 'x0' has 0.0"):
        ssf.StochasticVolatility().posterior(0.01 * RNG.normal(size=50))
    with pytest.warns(ssf.DataWarning, match="mean of zero"):
        ssf.GARCH().posterior(5 + RNG.normal(size=50))
    with pytest.raises(ssf.InputError, match="'x1'"):
        ssf.StudentT().posterior(np.column_stack([np.arange(9), [1, 2, *[np.nan] * 7]]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "targets"),
    [(ssf.DynamicFactor(1, error_lags=1), None), (ssf.SupervisedFactor(1), "y")],
    ids=["dynamic", "supervised"],
)
def test_with_many_data_a_built_in_posterior_is_the_estimates_normal_law(model, targets, optimised):
    data = panels.growth(400, 5)
    fit = model.fit(data, targets)
    posterior = model.posterior(data, targets, draws=400, warmup=200, chains=2)
    both = (
        posterior.summary()
        .join(fit.inference()[["estimate", "std_error"]])
        .dropna()
        .query("std_error > 0")
    )
    assert len(both) > 5 and (abs(both["mean"] - both["estimate"]) < both["sd"]).all()
    assert 0.85 < (both["sd"] / both["std_error"]).median() < 1.2
    ahead = posterior.outlook(2, series="y", parameter_draws=20).table().loc["y"]
    assert_allclose(ahead[["mean", "sd"]], fit.forecast(2, series="y")[["mean", "sd"]], atol=0.08)


@pytest.mark.slow
def test_drawn_factors_and_loadings_cover_the_truth(optimised, tmp_path):
    rng = np.random.default_rng(0)
    factor = np.zeros(240)
    for t in range(1, 240):
        factor[t] = 0.6 * factor[t - 1] + rng.normal()
    factor -= factor.mean()
    loadings = 1 + 0.04 * rng.normal(size=(240, 10)).cumsum(0)
    noise = np.repeat([1.4, 0.7], 120)[:, None] * rng.normal(size=loadings.shape)
    data = pd.DataFrame(loadings * factor[:, None] + noise).add_prefix("x")
    data.iloc[:30, 0] = data.iloc[-2:, 1] = np.nan
    model = ssf.TimeVaryingFactor(1, ssf.RandomWalk())
    model.posterior(data, draws=300, warmup=200, thin=1).save(tmp_path / "factors.zip")
    posterior = ssf.load(tmp_path / "factors.zip")

    def coverage(table, truth):
        return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()

    standardized = loadings * factor.std() / data.std(ddof=0).to_numpy()
    assert 0.84 < coverage(posterior.factors(coverage=0.9), factor / factor.std()) < 0.96
    assert 0.8 < coverage(posterior.loadings(coverage=0.9), standardized.T.ravel()) < 0.98
    volatility = posterior.path("error_volatility")["median"].unstack(0).mean(axis=1)
    assert 1.6 < volatility[:100].mean() / volatility[140:].mean() < 2.3

    given = [ssf.Given("x3", 240, 5.0)]
    outlook = posterior.outlook(12, given=given, parameter_draws=30).table()
    assert_allclose(outlook.loc[("x3", 240), ["mean", "sd"]], [5, 0], atol=1e-8)
    last = loadings[-1]
    expected = 0.6 * factor[-1] + last[3] / (last[3] ** 2 + 0.49) * (5 - 0.6 * factor[-1] * last[3])
    assert (
        abs(
            outlook.xs(240, level="date")["mean"].drop("x3").sum()
            / (last.sum() - last[3])
            / expected
            - 1
        )
        < 0.25
    )
    assert outlook.loc["x1"].index[0] == 238
    later = outlook.xs(251, level="date")["sd"] / data[120:].std()
    assert 0.8 < later.median() < 1.3


@pytest.mark.slow
def test_a_short_run_of_the_core_trend_follows_the_published_one(data_dir, optimised):
    """The last ten years alone, which leave the level of the trend much as it is."""
    inflation, shares, published = (
        pd.read_csv(data_dir / "core_trend" / f"{name}.csv", index_col="date").iloc[-120:]
        for name in ("inflation", "core_shares", "published")
    )
    options = {"draws": 200, "warmup": 200, "chains": 1}
    posterior = core_trend(inflation.to_numpy(), shares.to_numpy(), **options)
    gaps = posterior.path("trend")["median"].to_numpy() - published["median"]
    assert np.sqrt(np.mean(gaps**2)) < published["median"].std() / 4
