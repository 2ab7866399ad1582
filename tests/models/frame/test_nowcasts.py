"""Every factor model on a panel with a quarterly series."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.models.frame._aggregation import Aggregation
from tests.mixed import economy, vintage

OLD, NEW = vintage("2011-06"), vintage("2011-07")
MODELS = {
    "dynamic": ssf.DynamicFactor(1),
    "supervised": ssf.SupervisedFactor(1),
    "adaptive": ssf.AdaptiveFactor(1),
}


@functools.cache
def fitted(name):
    return MODELS[name].fit(OLD, "gdp")


@pytest.mark.parametrize("name", MODELS)
def test_a_quarterly_target(name, tmp_path):
    fit, truth = fitted(name), economy()[1].stationary()["gdp"]
    now = fit.nowcast()
    assert fit.converged and list(map(str, now.index)) == ["2011Q2", "2011Q3"]
    assert now["sd"].iloc[0] < 0.7 * truth.std() and now["sd"].is_monotonic_increasing
    assert now["lower"].iloc[0] < truth["2011Q2"] < now["upper"].iloc[0]
    assert_allclose(fit.forecast(2), now)
    last = OLD.series("gdp").levels["gdp"].dropna().iloc[-1]
    assert_allclose(
        fit.nowcast(units="level")["lower"].iloc[0], last * np.exp(now["lower"].iloc[0])
    )
    assert_allclose(fit.nowcast(units="annualized")["upper"], 100 * np.expm1(4 * now["upper"]))

    # A surprise in the quarter's last month moves the nowcast by its news, and by nothing else.
    surprise = NEW.levels.loc[["2011-06"], ["a"]] * 1.01
    news, after = fit.news(surprise), fit.append(surprise).nowcast()["mean"].iloc[0]
    (release,) = news.releases.itertuples()
    assert_allclose([news.before, news.after], [now["mean"].iloc[0], after], rtol=1e-8)
    assert_allclose([release.impact, release.news * release.weight], after - news.before, rtol=1e-7)
    assert release.weight > 0 and abs(news.revisions) < 1e-12

    fit.save(tmp_path / "fit")
    loaded = ssf.load(tmp_path / "fit")
    assert loaded.sample.panel.frequencies["gdp"] == "Q"
    assert_allclose(loaded.append(NEW).nowcast(), fit.append(NEW).nowcast())


def test_the_adaptive_likelihood_is_that_of_its_whole_system():
    fit = fitted("adaptive")
    with jax.enable_x64():
        whole = ssf.loglik(fit.system, fit.likelihood.y, "univariate")
    assert_allclose(fit.loglik, whole, rtol=1e-9)
    assert_allclose(fit.factors(), fit.states().iloc[:, :1], atol=1e-7)
    assert fit.trend().shape == OLD.levels.shape and (fit.volatility() > 0).all(axis=None)


def test_a_shared_shock_is_believed_and_a_lone_one_is_doubted():
    fit, june = fitted("adaptive"), NEW.levels.loc[["2011-06"]].drop(columns="gdp")
    usual = fit.append(june).nowcast()["mean"].iloc[0]
    shared, lone = (fit.append(june * x) for x in (0.8, np.r_[0.8, np.ones(5)]))
    # GDP moves one for one with the series, and a quarter's last month has a third's weight.
    assert shared.nowcast()["mean"].iloc[0] - usual == pytest.approx(np.log(0.8) / 3, rel=0.3)
    assert abs(lone.nowcast()["mean"].iloc[0] - usual) < 0.003
    assert lone.outliers()["series"].tolist() == ["a"]


@pytest.mark.slow
@pytest.mark.parametrize("error_lags", [0, 1])
def test_a_series_whose_own_error_is_part_of_gdp_is_found_and_used(error_lags, tmp_path):
    old, new = (vintage(month, bridge=2) for month in ("2011-06", "2011-07"))
    levels = old.levels
    levels.loc["2005-03":, "a"] *= 1.2  # an outlier, which GDP does not share
    fit = ssf.DynamicFactor(1, 1, error_lags, adaptive=True).fit(ssf.Panel(levels, 5), "gdp")
    found = fit.bridges().set_index("source")["coefficient"]
    assert fit.converged and found.abs().idxmax() == "a"
    assert fitted("adaptive").bridges().empty
    with jax.enable_x64():
        assert_allclose(fit.loglik, ssf.loglik(fit.system, fit.likelihood.y, "univariate"), 1e-9)
    fit.save(tmp_path / "fit")
    june = new.levels.loc[["2011-06"]].drop(columns="gdp") * np.r_[1.2, np.ones(5)]
    weights = ssf.load(tmp_path / "fit").news(june).releases["weight"].droplevel("date")
    # GDP has twice the error of `a`, and a quarter's last month has a third's weight.
    assert weights["a"] == pytest.approx(2 / 3, rel=0.3)


def test_a_quarterly_predictor_of_the_adaptive_model():
    fit = ssf.AdaptiveFactor(1).fit(OLD, "a")
    alone = ssf.AdaptiveFactor(1).fit(OLD.drop("gdp"), "a").forecast(3)
    assert (abs(fit.forecast(3)["mean"] - alone["mean"]) < 0.3 * alone["sd"]).all()
    assert str(fit.nowcast("gdp").index[0]) == "2011Q2" and fit.trend().notna().all(axis=None)


def test_the_sums_have_the_law_of_a_dense_calculation():
    rng, periods, weights = np.random.default_rng(0), 9, (0.5, 1.0, 2.0)
    design, noise = rng.normal(size=(periods, 2, 1)), rng.uniform(0.5, 2, (periods, 2))
    shift = rng.normal(size=(periods, 2))
    start = ssf.Initial.known(np.zeros(1), np.eye(1) / 0.75)
    system = ssf.StateSpace(
        design=design,
        obs_var=noise,
        obs_intercept=shift,
        transition=np.eye(1) / 2,
        state_cov=np.eye(1),
        initial=start,
    )
    lags = abs(np.arange(periods)[:, None] - np.arange(periods))
    latent = np.kron(0.5**lags / 0.75, np.ones((2, 2))) * np.outer(design, design)
    sums = sum(w * np.eye(periods, k=-j) for j, w in enumerate(weights))
    link = np.kron(np.eye(periods), np.diag([1, 0])) + np.kron(sums, np.diag([0, 1]))
    y = rng.normal(size=(periods, 2))
    y[np.arange(periods) % 3 != 2, 1] = np.nan
    link = link[np.isfinite(y).ravel()]
    cov, gap = (
        link @ (latent + np.diag(noise.ravel())) @ link.T,
        y[np.isfinite(y)] - link @ shift.ravel(),
    )
    wanted = -(np.linalg.slogdet(2 * np.pi * cov)[1] + gap @ np.linalg.solve(cov, gap)) / 2
    with jax.enable_x64():
        summed = jax.jit(lambda x: Aggregation((1,), (weights,))(x))(system)
        assert_allclose(ssf.loglik(summed, y), wanted, rtol=1e-10)


@pytest.mark.slow
def test_an_annual_series_from_a_second_file(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    monthly, gdp = (part.levels for part in economy())
    annual = gdp.groupby(gdp.index.asfreq("Y")).mean()
    monthly[:"2011-12"].to_csv("monthly.csv")
    annual[:"2010"].to_csv("annual.csv")
    line = "forecast monthly.csv annual.csv --target gdp --codes 5 --model dynamic-factor"
    assert main([*line.split(), "--factors", "1", "--save", "fit"]) == 0
    now = ssf.load("fit").nowcast().iloc[0]
    growth = np.log(annual["gdp"]).diff()
    assert abs(now["mean"] - growth["2011"]) < 3 * now["sd"] < 2.5 * growth[:"2010"].std()


def test_a_direct_forecast_refuses_a_slow_series():
    with pytest.raises(ssf.InputError, match="'gdp' is slower"):
        ssf.ReducedRank(1).fit(OLD, "a")


def test_the_command_gives_the_nowcast_its_news_and_a_page(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    for name, panel in (("may", vintage("2011-05")), ("june", OLD)):
        panel.drop("gdp").levels.to_csv(f"{name}.csv")
        panel.series("gdp").levels.to_csv(f"{name}_gdp.csv")
    pd.Series(dict.fromkeys("abc", "<b>"), name="group").to_csv("groups.csv", index_label="series")
    line = "nowcast june.csv june_gdp.csv --target gdp --previous may.csv may_gdp.csv --codes 5"
    line += " --factors 1 --groups groups.csv --format json --report page.html"
    assert main(line.split()) == 0
    found = json.loads(capsys.readouterr().out)
    wanted = fitted("adaptive").nowcast(units="annualized")["mean"]
    assert_allclose([row["mean"] for row in found["nowcasts"]], wanted, atol=1e-3)
    before, after = found["path"]
    parts = sum(row["impact"] for row in found["news_by_group"]) + after["revisions"]
    assert_allclose(after["mean"] - before["mean"], parts)
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 6 and "<b>" not in page


def test_the_command_codes_each_file_and_keeps_one_that_did_not_change(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("ssfactor.cli._fitting.keep_compiled_programs", lambda: None)
    monkeypatch.chdir(tmp_path)
    OLD.series("gdp").levels.to_csv("gdp.csv")
    for name, panel in (("may", vintage("2011-05")), ("june", OLD)):
        header, *rows = panel.drop("gdp").levels.to_csv(index_label="date").splitlines()
        (tmp_path / f"{name}.csv").write_text("\n".join([header, "Transform:" + ",5" * 6, *rows]))
    line = "nowcast june.csv gdp.csv --target gdp --previous may.csv --factors 1 --format json"
    assert main(line.split()) == 0
    out, err = capsys.readouterr()
    assert "'gdp' has no stationarity codes" in err and "it takes june's" in err
    found, wanted = json.loads(out), fitted("adaptive").nowcast(units="annualized")["mean"]
    assert_allclose([row["mean"] for row in found["nowcasts"]], wanted, atol=1e-3)
    assert {row["date"] for row in found["news"]} == {"2011-05"}


def test_vintages_go_oldest_first():
    with pytest.raises(ssf.InputError, match="old ends before new"):
        fitted("dynamic").nowcast_path({"new": NEW, "old": OLD})


def test_a_quarterly_series_residuals_are_tested_at_quarterly_lags():
    fit = fitted("dynamic")
    expected = acorr_ljungbox(fit.residuals()["gdp"].dropna(), [4]).iloc[0]
    assert_allclose(fit.residual_tests(4).loc["gdp", ["ljung_box", "ljung_box_pvalue"]], expected)


def test_a_later_vintage_changes_no_earlier_nowcast(tmp_path):
    months = pd.period_range("2011-05", "2011-08", freq="M")
    vintages = {month: vintage(month) for month in months}
    models = {"factor": MODELS["dynamic"], "ar": ssf.AutoRegression(1)}

    def run(data, **options):
        return ssf.backtest(models, data, "gdp", [0, 1], **options).forecasts

    first = run(vintages, checkpoint=tmp_path)
    assert (first["status"] == "ok").all()
    assert first["period"].astype(str).tolist()[:8] == [f"2011Q{q}" for q in "22333344"]
    assert_allclose(first["forecast"][1], fitted("dynamic").nowcast()["mean"].iloc[0], atol=1e-6)
    pd.testing.assert_frame_equal(run(vintages, checkpoint=tmp_path), first)

    changed = vintages | {months[-1]: vintage(months[-1], seed=1)}
    second, earlier = run(changed), first["origin"] < months[-1]
    assert (second["forecast"] == first["forecast"]).tolist() == earlier.tolist()
    with pytest.raises(ssf.InputError, match="other data"):
        run(changed, checkpoint=tmp_path)
