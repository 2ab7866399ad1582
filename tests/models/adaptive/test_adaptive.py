"""The adaptive model on simulated data. The conformance test holds it to the dense oracle."""

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.models.adaptive._tuning import PARTS
from ssfactor.simulation import supervised_panel

matplotlib.use("agg")
PERIODS = 480
DATES = pd.period_range("1980-01", periods=PERIODS, freq="M")
TREND = 2 * np.cos(np.linspace(0, 1.5 * np.pi, PERIODS))
VOLATILITY = np.interp(np.arange(PERIODS), [0, 150, 200, 330, 380], [1.5, 1.5, 0.5, 0.5, 1.0])
OUTLIERS = {100: 15.0, 250: -8.0, 420: 12.0}
MODEL = ssf.AdaptiveFactor()


def simulated(seed=0, series=12):
    rng = np.random.default_rng(seed)
    factor = np.convolve(rng.normal(size=PERIODS + 20), 0.6 ** np.arange(20), "valid")
    target = TREND + 0.5 * factor[:-1] + VOLATILITY * rng.normal(size=PERIODS)
    target[list(OUTLIERS)] += list(OUTLIERS.values())
    predictors = np.outer(factor[1:], rng.uniform(0.5, 1.5, series))
    predictors += rng.normal(size=predictors.shape)
    return pd.DataFrame(predictors, DATES).add_prefix("x").assign(y=target)


DATA = simulated()


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, "y")


@pytest.mark.parametrize("seed", range(3))
def test_recovers_the_trend_the_volatility_and_the_outliers(seed):
    fit = MODEL.fit(simulated(seed), "y")
    assert fit.converged
    assert np.sqrt(np.mean((fit.trend()["y"] - TREND) ** 2)) < 0.3 * TREND.std()
    assert np.mean(np.abs(np.log(fit.volatility()["y"] / VOLATILITY))) < 0.2
    outliers = fit.outliers()
    assert set(outliers["size"].abs().nlargest(3).index) == set(DATES[list(OUTLIERS)])
    assert len(outliers) < 3 + 0.02 * PERIODS
    assert_allclose(outliers["value"], simulated(seed)["y"][outliers.index])


def test_the_data_choose_how_fast_the_trend_moves(fit):
    still = MODEL.fit(DATA.assign(y=DATA["y"] - TREND), "y")
    assert still.tightness["trend"].item() < fit.tightness["trend"].item() / 3


def test_the_likelihood_is_the_plain_filters(fit):
    with jax.enable_x64():
        assert fit.loglik == pytest.approx(
            float(ssf.loglik(fit.system, fit.likelihood.y, "univariate")), abs=1e-6
        )


def test_units_and_rounding_change_only_the_units(fit):
    noise = 1 + np.finfo(float).eps * np.random.default_rng(0).integers(-2, 3, DATA.shape)
    other = MODEL.fit((DATA * noise + 5) * np.geomspace(1e-9, 1e9, 13), "y").forecast(6) / 1e9
    assert_allclose(other - [5, 0, 5, 5], fit.forecast(6), atol=1e-5)


def test_an_outlier_at_the_origin_is_not_extrapolated_and_widens_the_interval(fit):
    usual, shocked = (fit.append(DATA[-1:].assign(y=y)).forecast(3) for y in (TREND[-1], 100.0))
    assert np.abs(shocked["mean"] - usual["mean"])[1:].max() < 2
    assert (shocked["sd"] > 5 * usual["sd"]).all()


@pytest.mark.parametrize("code", [3, 6])
def test_a_target_differenced_twice_is_modelled_as_a_rate_and_reported_as_asked(code):
    level = 1e-3 * DATA["y"].cumsum()
    levels = DATA.assign(y=np.exp(level) if code == 6 else level)
    twice, once = (MODEL.fit(ssf.Panel(levels, {"y": each}), "y") for each in (code, code - 1))
    assert_allclose(twice.forecast(6, units="level"), once.forecast(6, units="level"))
    rates = np.r_[level.diff().iloc[-1], once.forecast(6)["mean"]]
    assert_allclose(twice.forecast(6)["mean"], np.diff(rates), atol=1e-12)
    assert twice.forecast(1)["sd"].item() == pytest.approx(once.forecast(1)["sd"].item())
    assert_allclose(twice.fitted()["y"][2:], level.diff().diff()[2:], atol=1e-10)
    later = MODEL.fit(
        ssf.Panel(pd.concat([levels[:2].shift(-2, "M"), levels]), {"y": code}).between(DATES[0]),
        "y",
    )
    assert_allclose(later.fitted()["y"], later.sample.panel.stationary()["y"], atol=1e-10)
    responses = twice.impulse_responses(3)["y"].groupby("shock").cumsum()
    assert_allclose(responses, once.impulse_responses(3)["y"], atol=1e-12)
    news = twice.news(levels[-1:] * 1.001)
    assert news.before == pytest.approx(twice.forecast(1)["mean"].item())
    assert news.after == pytest.approx(twice.append(levels[-1:] * 1.001).forecast(1)["mean"].item())


def test_a_ragged_edge_and_its_news():
    ragged = DATA.copy()
    ragged.iloc[-1, 3:] = ragged.iloc[:200, 5] = ragged.iloc[300:303, -1] = np.nan
    fit, release = MODEL.fit(ragged, "y"), DATA[-1:].assign(x4=50.0, y=np.nan)
    assert fit.nowcast("y").index.tolist() == [DATES[-1], DATES[-1] + 1]
    news = fit.news(release)
    assert news.before == pytest.approx(fit.forecast(1)["mean"].item())
    assert news.after == pytest.approx(fit.append(release).forecast(1)["mean"].item())
    assert news.after - news.before == pytest.approx(news.revisions + news.releases["impact"].sum())
    vintages = {"old": fit.sample.panel, "new": fit.append(release).sample.panel}
    path = fit.nowcast_path(vintages, date=DATES[-1] + 1)
    assert_allclose([path.news["new"].before, path.news["new"].after], path.nowcasts["mean"])
    pd.testing.assert_frame_equal(path.news["new"].releases, news.releases)
    itself = fit.news(release, "x4", DATES[-1])
    assert itself.after == pytest.approx(50) and abs(itself.revisions) < 0.1
    wild = news.releases.loc[DATES[-1], "x4"]
    assert wild["actual"] == pytest.approx(50) and abs(wild["expected"]) < 5
    assert wild["impact"] == pytest.approx(wild["weight"] * (50 - wild["expected"]))


@pytest.mark.slow
def test_between_fits_a_backtest_gives_what_append_gives():
    result = ssf.backtest(
        {"a": MODEL}, DATA, "y", [1, 3], origins=(DATES[417], DATES[423]), refit_every=6
    )
    first = MODEL.fit(DATA[:418], "y")
    table = result.records.set_index(["origin", "horizon"])
    for row, fit in ((421, first.append(DATA[:422])), (423, MODEL.fit(DATA[:424], "y"))):
        wanted = fit.forecast(3, coverage=0.9).iloc[[0, 2]]
        assert_allclose(
            table.loc[DATES[row], ["forecast", "sd"]], wanted[["mean", "sd"]], atol=1e-7
        )
        quantiles = dict(zip(*table.loc[(DATES[row], 3), "quantiles"], strict=True))
        assert_allclose(
            [quantiles[0.05], quantiles[0.95]], wanted[["lower", "upper"]].iloc[1], atol=1e-7
        )


@pytest.mark.slow
def test_a_rolling_window_may_move_past_the_last_estimation():
    result = ssf.backtest(
        {"a": MODEL}, DATA[:140], "y", origins=(DATES[59], None), window=60, refit_every=10**6
    )
    wanted = MODEL.fit(DATA[:60], "y").append(DATA[:139]).forecast(1)
    assert_allclose(result.records[["forecast", "sd"]][-1:], wanted[["mean", "sd"]], atol=1e-7)


def test_inference_supervision_and_plots(fit):
    table = fit.inference()
    strongest = table.loc["coefficients[y, factor_1(-1)]"]
    assert strongest["estimate"] > 5 * strongest["std_error"]
    assert 0 < fit.supervision_ratio().iloc[-1].max() < 1
    assert "AdaptiveFactor" in repr(fit.summary())
    assert_allclose(fit.plot_trend().axes[0].lines[1].get_ydata(), fit.trend()["y"])
    assert_allclose(fit.plot_volatility().axes[0].lines[1].get_ydata(), fit.volatility()["y"])
    assert_allclose(fit.plot_outliers().axes[0].lines[1].get_ydata(), fit.outliers()["size"])


AWKWARD = {
    "duplicated": lambda x: x.assign(x2=x["x1"]),
    "a predictor is the target": lambda x: x.assign(x2=x["y"]),
    "a predictor is the next target": lambda x: x.assign(x2=x["y"].shift(-1)),
    "two values": lambda x: x.assign(x2=x["x2"].where(np.isin(np.arange(PERIODS), (5, 40)))),
    "mostly zero": lambda x: x.assign(x2=1.0 * (x["x2"] > 3), y=x["y"] * (x["y"] > 4)),
    "stuck at the end": lambda x: x.assign(y=x["y"] * (np.arange(PERIODS) < 380)),
    "late target": lambda x: x.assign(y=x["y"][-30:]),
    "blank rows": lambda x: x.where(np.outer(np.arange(PERIODS) % 40 < 36, np.ones(13)) > 0),
    "huge outlier": lambda x: x.assign(y=x["y"] + 1e9 * (np.arange(PERIODS) == 300)),
    "trending": lambda x: (x + 3).cumsum(),
    "deterministic": lambda x: x.assign(y=np.sin(np.arange(PERIODS))),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Some series look non-stationary")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_a_forecast_within_reason(case):
    data = AWKWARD[case](DATA)
    fit = MODEL.fit(data, "y")
    table, recent = fit.forecast(12), data["y"][-150:]
    assert fit.converged and np.isfinite(table).all(axis=None) and (table["sd"] > 0).all()
    assert (np.abs(table["mean"] - recent.mean()) < 5 * recent.std()).all()


def test_mistakes_are_named():
    for data, cause in [
        (DATA[["y"]], "at least one predictor"),
        (DATA.assign(y=DATA["y"][:20]), "'y' needs at least 24"),
        (DATA.assign(x1=2.0), "'x1' is constant"),
    ]:
        with pytest.raises(ssf.InputError, match=cause):
            MODEL.fit(data, "y")
    with pytest.raises(ssf.InputError, match="'supervision'"):
        ssf.AdaptiveFactor(without="supervised")
    with pytest.warns(ssf.ConvergenceWarning):
        assert not MODEL.fit(DATA, "y", max_iterations=1).converged


@pytest.mark.slow
@pytest.mark.parametrize("series", [4, 1000])
def test_quarterly_panels_of_few_or_many_series_with_two_targets(series):
    data = simulated(series=series)[:160].set_axis(pd.period_range("1980Q1", periods=160, freq="Q"))
    fit = MODEL.fit(data, ["y", "x0"])
    assert fit.converged and fit.forecast(4).shape == (8, 4)
    assert np.corrcoef(fit.trend()["y"], TREND[:160])[0, 1] > 0.7
    assert "coefficients[y, y(-4)]" in fit.params and "coefficients[y, y(-5)]" not in fit.params


@pytest.mark.slow
def test_without_any_part_it_forecasts_the_mean():
    fit = ssf.AdaptiveFactor(without=PARTS).fit(DATA, "y")
    assert fit.outliers().empty and fit.volatility("filtered")["y"].std() < 1e-9
    assert fit.forecast(200)["mean"].iloc[-1] == pytest.approx(DATA["y"].mean(), abs=0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_on_gaussian_data_it_is_nearly_as_good_as_the_true_model():
    models, ratios = {"plain": ssf.SupervisedFactor(2), "adaptive": MODEL}, []
    for seed in range(4):
        data = supervised_panel(500, 30, 2, seed=seed).data
        result = ssf.backtest(
            models, data, "target", origins=(data.index[300], None), refit_every=50
        )
        ratios.append(result.compare("plain")["ratio"].item())
        assert 0.85 < result.accuracy(0.9)["coverage"]["adaptive"].item() < 0.95
    assert np.sqrt(np.mean(ratios)) < 1.03


def test_payrolls_after_the_pandemic(data_dir):
    panel = ssf.read_panel(data_dir / "fred_md_2023_subset.csv")
    fit = MODEL.fit(panel, "PAYEMS")
    payrolls, volatility = fit.forecast(1, units="level").iloc[0], fit.volatility()["PAYEMS"]
    assert volatility["2018-01"] < 2 * volatility["2005-01"]
    assert max(payrolls.upper - payrolls["mean"], payrolls["mean"] - payrolls.lower) < 450


@pytest.mark.slow
def test_the_unemployment_rate_from_the_months_of_2020(data_dir):
    panel = ssf.read_panel(data_dir / "fred_md_2023_subset.csv")
    for origin in pd.period_range("2020-03", "2020-08", freq="M"):
        table = MODEL.fit(panel.between(None, origin), "UNRATE").forecast(12, units="level")
        assert table["lower"].min() > 0 and table["upper"].max() < 30


@pytest.mark.slow
def test_targets_that_choose_the_same_predictor_leave_nothing_to_rounding():
    data = supervised_panel(240, 20, seed=0).data
    first, second = (MODEL.fit(data * unit, ["target", "x1"]) for unit in (1, 1 + 1e-12))
    assert_allclose(first.forecast(2), second.forecast(2), atol=1e-6)
