import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ssfactor as ssf
from examples import loading_laws
from tests.models.dynamics.panel import (
    DATA,
    LAWS,
    PERIODS,
    TABLE,
    factor_ahead,
    fitted,
    regression,
    series_of,
    standardized,
)


def known(fit, name):
    return fit.loadings(parameters="known").loc["factor_1"].loc[name]


def transition_rows(own, driver):
    scaled = (driver - DATA["z"].mean()) / DATA["z"].std(ddof=0)
    share = special.expit(own["speed"] * (np.asarray(scaled) - own["location"]))
    return np.stack([np.ones_like(share), share - 0.5], axis=-1)


def test_a_smooth_transition_is_a_regression_on_its_logistic_function():
    fit = fitted("smooth-transition")
    y, factor, own = series_of(fit, "x0")
    rows, prior = transition_rows(own, DATA["z"]), np.diag([1, own["variance"]])
    loglik, mean, cov = regression(y, factor[:, None] * rows, prior, own["obs_var"])
    assert fit.converged and fit.by_series.loc["x0", "loglik"] == pytest.approx(loglik, rel=1e-10)
    assert fit.loglik == pytest.approx(fit.by_series["loglik"].sum()) and fit.log_prior < 0
    assert_allclose(known(fit, "x0")["mean"], rows @ mean, atol=1e-9)
    assert_allclose(known(fit, "x0")["sd"] ** 2, np.sum(rows @ cov * rows, 1), atol=1e-9)
    threshold = fit.inference(parameters="loading_threshold[x0]").iloc[0]
    assert threshold["lower"] < 3 < threshold["upper"] < threshold["lower"] + 1.5

    # Given the driver's future, the forecast is that of a product of independent normals.
    centre, spread = factor_ahead(fit, 6)
    ahead = transition_rows(own, TABLE[PERIODS:])
    loading, doubt = ahead @ mean, np.sum(ahead @ cov * ahead, 1)
    variance = (loading**2 + doubt) * (centre**2 + spread) - (loading * centre) ** 2
    found = standardized(fit, "x0", 6, regressors=TABLE[PERIODS:].rename("z"))
    assert_allclose(found, [loading * centre, variance + own["obs_var"]], atol=1e-9)

    # Otherwise the driver is an AR(1).
    gaps = (DATA["z"] - DATA["z"].mean()).to_numpy()
    kept = (gaps[1:] @ gaps[:-1] / (gaps @ gaps)) ** np.arange(1, 7)
    normals = special.ndtri((np.arange(2000) + 0.5) / 2000)[:, None]
    paths = DATA["z"].mean() + kept * gaps[-1] + gaps.std() * np.sqrt(1 - kept**2) * normals
    ahead = transition_rows(own, paths)
    square = np.mean((ahead @ mean) ** 2 + np.sum(ahead @ cov * ahead, -1), 0)
    loading = np.mean(ahead @ mean, 0)
    variance = square * (centre**2 + spread) - (loading * centre) ** 2 + own["obs_var"]
    assert_allclose(standardized(fit, "x0", 6), [loading * centre, variance], rtol=0.03)


def break_loglik(y, factor, row, variance, obs_var):
    design = np.column_stack([factor, factor * (np.arange(PERIODS) >= row)])
    return regression(y, design, np.diag([1, variance]), obs_var)[0]


def test_an_unknown_break_is_at_the_best_date_and_its_set_inverts_the_ratio():
    fit = fitted("unknown-break")
    y, factor, own = series_of(fit, "x1")
    rows = np.arange(18, 103)
    logs = np.array([break_loglik(y, factor, i, own["variance"], own["obs_var"]) for i in rows])
    profile, found = fit.break_profile().loc["x1"], fit.break_dates().loc["x1"]
    assert list(profile.index) == list(DATA.index[rows])
    assert_allclose(profile["statistic"], 2 * (logs.max() - logs), atol=1e-7)
    inside = DATA.index[rows[2 * (logs.max() - logs) < -2 * np.log(1 - 0.95**0.5)]]
    assert list(found) == [DATA.index[rows[logs.argmax()]], inside[0], inside[-1], len(inside)]
    assert pd.Period("2005-01") in inside and len(inside) < 15
    best = optimize.minimize(
        lambda x: -break_loglik(y, factor, rows[logs.argmax()], *np.exp(x)), np.zeros(2)
    )
    assert fit.by_series.loc["x1", "loglik"] == pytest.approx(-best.fun, abs=1e-6)
    assert fit.break_profile().loc["x3"].index[0] == DATA.index[35]  # it starts late
    assert fit.n_params == 4 * DATA.shape[1]


@pytest.mark.slow
def test_after_more_data_a_breaks_set_is_still_that_of_its_profile():
    fit = fitted("unknown-break").model.fit(DATA[:50]).append(DATA)
    found, inside = (
        fit.break_dates().loc["x1"],
        fit.break_profile().loc["x1"].query("p_value > 0.05"),
    )
    assert list(found[1:]) == [inside.index[0], inside.index[-1], len(inside)]


@pytest.mark.slow
def test_a_common_break_is_the_best_of_the_known_ones(tmp_path):
    fit = ssf.TimeVaryingFactor(1, ssf.UnknownBreak(common=True)).fit(DATA)
    date = fit.break_dates().loc["all", "date"]
    others = {
        x: ssf.TimeVaryingFactor(1, ssf.Break(x)).fit(DATA) for x in (date - 1, date, date + 9)
    }
    assert max(others, key=lambda x: others[x].loglik) == date
    assert fit.loglik == pytest.approx(others[date].loglik, abs=1e-6)
    assert fit.n_params == others[date].n_params + 1
    assert_allclose(fit.forecast(2), others[date].forecast(2), atol=1e-4)
    fit.save(tmp_path / "fit")
    assert ssf.load(tmp_path / "fit").break_dates().equals(fit.break_dates())


def test_score_driven_loadings_are_those_of_a_plain_loop():
    fit = fitted("score-driven")
    y, factor, own = series_of(fit, "x0")
    rate, freedom, centre = own["rate"], own["freedom"], own["mean"].item()
    path, shifts, loglik = [centre], [], 0.0
    for value, size in zip(y, factor, strict=True):
        error = np.nan_to_num(value - path[-1] * size)
        weight = 1 / (1 + error**2 / own["obs_var"] / (freedom - 2))
        shift = rate * weight * size * error / (1 + rate * size**2)
        path.append(centre + own["persistence"] * (path[-1] - centre) + shift)
        if not np.isnan(value):
            loglik += stats.t.logpdf(error, freedom, 0, (own["obs_var"] * (1 - 2 / freedom)) ** 0.5)
            shifts.append(shift)
    assert fit.converged and rate > 0.1
    assert fit.by_series.loc["x0", "loglik"] == pytest.approx(loglik, rel=1e-10)
    assert_allclose(known(fit, "x0")["mean"], path[:-1], atol=1e-10)
    assert_allclose(fit.filtered_loadings().loc["factor_1"].loc["x0"], known(fit, "x0"), atol=1e-10)

    kept = own["persistence"] ** np.arange(4)
    loading = centre + kept * (path[-1] - centre)
    doubt = np.mean(np.square(shifts)) * np.append(0, np.cumsum(kept**2)[:-1])
    mean, spread = factor_ahead(fit, 4)
    variance = doubt * mean**2 + (loading**2 + doubt) * spread + own["obs_var"]
    assert_allclose(standardized(fit, "x0", 4), [loading * mean, variance], atol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_switching_is_statsmodels_markov_regression():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    fit = fitted("switching")
    y, factor, own = series_of(fit, "x2")
    values, (stay, other) = own["values"][:, 0], own["stay"]
    peer = MarkovRegression(y, 2, trend="n", exog=factor)
    theirs = peer.smooth([stay, 1 - other, *values, own["obs_var"]], cov_type="approx")
    assert fit.converged and fit.by_series.loc["x2", "loglik"] == pytest.approx(theirs.llf)
    assert theirs.llf >= peer.fit().llf - 1e-6
    for kind in ("predicted", "filtered", "smoothed"):
        wanted = getattr(theirs, f"{kind}_marginal_probabilities")
        assert_allclose(fit.regimes(kind).loc["x2"], wanted, atol=1e-10)
    assert_allclose(known(fit, "x2")["mean"], theirs.smoothed_marginal_probabilities @ values)
    errors = fit.inference()["std_error"].filter(like="[x2")
    assert_allclose(errors.iloc[[1, 2, 3, 4, 0]], theirs.bse, rtol=1e-3)

    chain = np.array([[stay, 1 - stay], [1 - other, other]])
    last = theirs.filtered_marginal_probabilities[-1]
    shares = np.array([last @ np.linalg.matrix_power(chain, i) for i in range(1, 9)])
    mean, spread = factor_ahead(fit, 8)
    variance = shares @ values**2 * (mean**2 + spread) - (shares @ values * mean) ** 2
    wanted = [shares @ values * mean, variance + own["obs_var"]]
    assert_allclose(standardized(fit, "x2", 8), wanted, atol=1e-9)
    # Another series' gap makes the joint law start earlier, which must change nothing.
    assert_allclose(fit.forecast(8, series=["x0", "x2"]).loc["x2"], fit.forecast(8, series="x2"))
    with pytest.raises(ssf.InputError, match=r"regimes\(\)"):
        fit.states()


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_each_law_serves_all_that_a_fit_offers(name, tmp_path):
    fit = fitted(name)
    forecasts = fit.forecast(3, series=["x0", "x2"])
    paths = fit.outlook(3, series=["x0", "x2"], draws=4000).table(units="stationary")
    assert_allclose(paths["sd"], forecasts["sd"], rtol=0.05)
    assert_allclose(paths["mean"], forecasts["mean"], atol=0.07 * forecasts["sd"].max())

    fit.save(tmp_path / "fit")
    loaded = ssf.load(tmp_path / "fit")
    assert loaded.forecast(3).equals(fit.forecast(3)) and loaded.loadings().equals(fit.loadings())

    early = fit.model.fit(DATA[:-2], "x0")
    news = early.news(DATA[:-1], date=DATA.index[-1])
    assert_allclose(news.before + news.releases["impact"].sum(), news.after)
    origins = DATA.index[[-3, -2]].tolist()
    result = ssf.backtest({name: fit.model}, DATA, "x0", origins=origins, refit_every=2)
    wanted = [early.forecast(1)["mean"].item(), news.after]
    assert_allclose(result.forecasts["forecast"], wanted, atol=1e-5)

    by_delta, by_bootstrap = (
        fit.loadings(parameters=method, parameter_draws=30)["sd"].groupby("series").mean()
        for method in ("delta", "bootstrap")
    )
    assert by_delta["x2"] > known(fit, "x2")["sd"].mean()
    assert (by_bootstrap / by_delta)[["x1", "x2"]].between(0.5, 2).all()
    assert pickle.loads(pickle.dumps(fit)).inference().equals(fit.inference())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["smooth transition", "unknown break", "score-driven", "switching"]
)
def test_each_law_recovers_its_truth_and_its_bands_cover(name, optimised):
    found = np.mean([loading_laws.recovery(name, seed, series=60) for seed in (0, 1)], axis=0)
    error, of_random_walk, covered, if_known, *_ = found
    assert error < 0.8 * of_random_walk and if_known < covered and 0.9 <= covered < 0.99


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("name", LAWS)
def test_every_series_of_a_real_panel_with_the_pandemic(name, data_dir, optimised):
    panel = ssf.read_panel(data_dir / "fred_md_2023_subset.csv").between("1990-01")
    law = ssf.SmoothTransition("UNRATE", 1) if name == "smooth-transition" else LAWS[name]
    fit = ssf.TimeVaryingFactor(1, law).fit(panel)
    assert fit.converged and np.isfinite(fit.loadings(parameter_draws=20)).all(axis=None)
    sizes = fit.forecast(1)["sd"].droplevel("date") / panel.stationary().std()
    assert sizes.between(0.05, 4).all()


def regression_data():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(PERIODS, 2))
    slopes = np.column_stack([np.tanh(DATA["z"] - 3), 2.0 * (np.arange(PERIODS) >= 70)])
    table = DATA[["z"]].assign(a=x[:, 0], b=x[:, 1])
    outcomes = pd.DataFrame(x * slopes + 0.3 * rng.normal(size=x.shape), DATA.index, ["u", "v"])
    return table.join(outcomes.shift(1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Outliers")
def test_the_first_two_in_a_reduced_rank_regression(tmp_path):
    data = regression_data()
    fit = ssf.ReducedRank(dynamics=ssf.SmoothTransition("z")).fit(data, "u", predictors=["a", "b"])
    path = fit.loadings().loc["factor_1"].loc["a"]
    truth = np.tanh(data["z"] - 3) * data["a"].std()
    assert fit.converged and np.sqrt(np.mean((path["mean"] - truth) ** 2)) < 0.1
    assert fit.params["loading_threshold"] == pytest.approx(3, abs=0.3)
    assert (path["sd"] > known(fit, "a")["sd"]).mean() > 0.9
    assert fit.append(data.iloc[[-1]].shift(1, "M")).forecast()["sd"].item() < 0.5

    fit = ssf.ReducedRank(dynamics=ssf.UnknownBreak()).fit(data, "v", predictors=["a", "b"])
    date, first, last, _ = fit.break_dates().loc["all"]
    given = ssf.ReducedRank(dynamics=ssf.Break(date)).fit(data, "v", predictors=["a", "b"])
    assert fit.converged and first <= DATA.index[70] <= last < first + 10
    assert (
        fit.loglik == pytest.approx(given.loglik, abs=1e-6) and fit.n_params == given.n_params + 1
    )
    fit.save(tmp_path / "fit")
    assert ssf.load(tmp_path / "fit").loadings().equals(fit.loadings())
    with pytest.raises(ssf.InputError, match="cannot draw a date"):
        fit.model.posterior(data, "v", predictors=["a", "b"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssf.ReducedRank(1, 0, ssf.ScoreDriven()).fit(DATA, "x0"), "horizon has passed"),
        (lambda: ssf.ReducedRank(1, 0, ssf.Switching()).fit(DATA, "x0"), "no exact likelihood"),
        (lambda: ssf.TimeVaryingFactor(1, ssf.Switching()).posterior(DATA), "no law with regimes"),
        (lambda: ssf.Switching(1), "regimes must be"),
        (lambda: ssf.Switching(9), "at most 8"),
        (lambda: ssf.ScoreDriven("t"), "student-t"),
        (lambda: ssf.UnknownBreak(trim=0.5), "trim"),
        (lambda: ssf.UnknownBreak(0.2), "True or False"),
        (lambda: fitted("switching").break_dates(), "no date"),
        (lambda: fitted("switching").constancy_test(), "robust=True"),
        (lambda: fitted("unknown-break").regimes(), "no regimes"),
        (lambda: fitted("unknown-break").loadings(parameters="all"), "delta"),
        (lambda: ssf.TimeVaryingFactor.from_options(1, "smooth-transition"), "--driver need"),
        (lambda: ssf.TimeVaryingFactor.from_options(regimes=3), "goes with --dynamics switching"),
    ],
)
@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
def test_a_mistake_is_named(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()
