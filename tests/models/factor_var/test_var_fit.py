"""FactorVAR as its users meet it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.simulation import economy

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")

RISE = pd.DataFrame({"policy rate": [6.0, 6.5]}, ["2026-03", "2026-06"])


def assert_identities(levels):
    assert_allclose(levels["jobs"], levels["goods jobs"] + levels["services jobs"], rtol=1e-10)
    assert_allclose(levels["term spread"], levels["long rate"] - levels["policy rate"], atol=1e-9)


def monthly(outlook):
    return outlook.draws("level").drop(columns="GDP", errors="ignore")


def test_every_path_keeps_the_identities_and_a_scenario_on_their_totals(fit):
    assert fit.converged
    assert fit.identities["equals"].to_dict() == {
        "jobs": "goods jobs + services jobs",
        "term spread": "long rate - policy rate",
    }
    given = [ssf.Given("jobs", "2026-09", 14000.0), ssf.Given("term spread", "2026Q3", -0.5)]
    added = ssf.AddFactor("goods jobs", "2026-02", -30.0)
    assert_identities(monthly(fit.outlook(draws=200)))
    outlook = fit.outlook(draws=200, given=given, add_factors=added)
    assert_identities(levels := monthly(outlook))
    assert_allclose(levels["jobs"].xs("2026-09", level="date"), 14000, rtol=1e-9)
    spread = outlook.table("level", "quarter", series="term spread").loc["term spread", "2026Q3"]
    assert_allclose(spread[["lower", "upper"]], -0.5, atol=1e-8)
    central = fit.forecast(12, units="level")["mean"].drop("GDP").unstack("series")
    assert_identities(central)


def test_a_series_paths_do_not_depend_on_what_else_is_asked(fit):
    alone = fit.outlook(6, series="jobs", draws=50).draws("level")["jobs"]
    among = fit.outlook(12, draws=200).draws("level")["jobs"]
    assert_allclose(alone, among.loc[alone.index], rtol=1e-12)


def test_a_floor_and_an_anchor(panel):
    last = panel.levels["policy rate"].iloc[-1]
    model = ssf.FactorVAR(floors={"policy rate": last - 0.2}, anchors={"prices": 6.0})
    fit = model.fit(panel)
    assert_identities(levels := monthly(fit.outlook(draws=200)))
    assert levels["policy rate"].min() == pytest.approx(last - 0.2)
    assert 0.05 < np.isclose(levels["policy rate"], last - 0.2).mean() < 0.95
    far = fit.forecast(12 * 20, series="prices", units="yoy")["mean"]
    assert far.iloc[-1] == pytest.approx(6, abs=0.15) and far.iloc[0] < 4
    with pytest.raises(ssf.InputError, match="below its floor"):
        fit.outlook(given=ssf.Given("policy rate", "2026-06", last - 1))


def test_an_anchor_for_a_differenced_rate_is_a_level(panel):
    fit = ssf.FactorVAR(anchors={"unemployment": 8.0}).fit(panel)
    levels = fit.forecast(12 * 20, series="unemployment", units="level")["mean"]
    changes = fit.forecast(12 * 20, series="unemployment")["mean"]
    assert levels.iloc[-1] == pytest.approx(8, abs=0.3)
    assert_allclose(changes[1:], np.diff(levels), atol=1e-10)


def test_a_policy_scenario_is_a_sum_of_impulse_responses(fit):
    names = ["policy rate", "unemployment", "long rate"]
    central = fit.forecast(1, series="policy rate", units="level")["mean"].item()
    given = ssf.Given("policy rate", "2026-01", central + 0.5)
    baseline = fit.outlook(series=names)
    effect = fit.outlook(series=names, given=given, shocks="policy rate").minus(baseline)
    effect = effect.table("level")["mean"].unstack("series", sort=False)
    table = fit.impulse_responses(11, shocks="policy rate", series=names, size=0.5)
    responses = table["mean"]["policy rate"].unstack("series", sort=False)
    assert effect["unemployment"].iloc[0] == pytest.approx(0, abs=1e-12)
    # The responses are at the whole sample's volatility, and the scenario at today's.
    assert_allclose(effect[names[:2]], responses[names[:2]], atol=0.03)
    assert np.corrcoef(effect["long rate"], responses["long rate"])[0, 1] > 0.9
    later = table.drop(0, level="step")
    assert ((later["lower"] < later["mean"]) & (later["mean"] < later["upper"])).all()
    # The simulated long rate takes 0.4 of the policy rate's change.
    impact = table.loc["policy rate", "long rate", 0]
    assert impact["lower"] < 0.2 < impact["upper"] < 0.35


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"shocks": "policy rate"}, "needs `given`"),
        ({"given": RISE, "shocks": "prices"}, "needs a place in the `ordering`"),
        ({"given": RISE, "shocks": "term spread"}, "has no shock"),
        ({"given": ssf.Given("unemployment", "2026-01", 5.0), "shocks": "policy rate"}, "deliver"),
        ({"add_factors": ssf.AddFactor("jobs", "2026-02", 5.0)}, "to one of those"),
        ({"given": RISE.assign(**{"long rate": 7.0, "term spread": 0.0})}, "contradicts itself"),
        ({"draws": 10**8}, "memory"),
    ],
)
def test_mistaken_questions_are_named(fit, asked, message):
    with pytest.raises(ssf.InputError, match=message):
        fit.outlook(**{"draws": 200} | asked)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"identities": {"jobs": ["goods jobs", "production"]}}, "does not hold"),
        ({"identities": {"GDP": ["jobs"]}}, "same frequency"),
        ({"floors": {"rate": 0}}, "no series 'rate'"),
        ({"floors": {"policy rate": "zero"}}, "finite number"),
        ({"floors": {"policy rate": 0, "long rate": 0, "term spread": -1}}, "no floor"),
        ({"ordering": ["real"], "groups": {"jobs": "labour"}}, "The groups: 'labour'"),
    ],
)
def test_mistaken_settings_are_named(panel, settings, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.FactorVAR(**settings).fit(panel)


def test_a_fit_that_stops_early_says_so(panel):
    with pytest.warns(ssf.ConvergenceWarning):
        assert not ssf.FactorVAR().fit(panel, max_iterations=1).converged


def test_news_and_a_decomposition_sum_to_their_figures(fit):
    longer = economy(seed=1).levels
    release = longer.tail(1).set_axis(fit.sample.panel.future(1)) * 1.001
    release = release[["production", "prices", "unemployment"]]
    newer = pd.concat([longer, release])
    newer.loc["2025-11", "production"] *= 1.01
    change = fit.revision(newer, "GDP", "2025Q4", units="annualized")
    before, after = (x.nowcast("GDP", units="annualized")["mean"] for x in (fit, fit.append(newer)))
    assert (change.before, change.after) == pytest.approx((before.iloc[0], after.iloc[0]))
    assert change.table()["total"].sum() == pytest.approx(change.after - change.before)
    assert change.revised["production"] > 0 and len(change.releases) == 3

    # One release's weight is the slope of the forecast on its value.
    news = fit.news(release, "jobs", "2026-03")
    nudged = fit.news(release * [1.0001, 1, 1], "jobs", "2026-03")
    weight = news.releases["weight"].xs("production", level="series").item()
    assert (nudged.after - news.after) / np.log(1.0001) == pytest.approx(weight, rel=0.05)
    parts = fit.decomposition("prices", "2026-12", units="yoy")
    assert parts.sum() == pytest.approx(fit.forecast(series="prices", units="yoy")["mean"].iloc[-1])


def test_a_nowcast_accepts_a_shared_shock_and_doubts_a_lone_one(fit):
    real = ["production", "goods jobs", "services jobs", "retail sales", "unemployment"]

    def nowcast(names):
        levels = fit.sample.panel.levels
        falls = pd.Series([0.8, 0.9, 0.96, 0.9, 1.9], real)[names]
        levels.loc["2025-10":, names] *= falls
        levels["jobs"] = levels["goods jobs"] + levels["services jobs"]
        return fit.append(levels).nowcast("GDP", units="growth")["mean"].iloc[0]

    usual = nowcast([])
    lone = sum(usual - nowcast([name]) for name in real)
    assert usual - nowcast(real) > max(4, 2 * lone)


def test_after_an_outlier_bands_are_wide_and_a_doubted_fall_brings_no_boom(fit):
    levels = fit.sample.panel.levels
    levels.loc["2025-12", "production"] *= 0.7
    shocked = fit.append(levels)
    usual, after = (x.forecast(3, series="production", units="level") for x in (fit, shocked))
    last = levels["production"].iloc[-1]
    assert after["mean"].iloc[-1] > 1.1 * last and after["lower"].iloc[0] < last
    assert (after["sd"] > 5 * usual["sd"]).all()
    calm, growth = (x.nowcast("GDP", units="annualized")["mean"] for x in (fit, shocked))
    assert (growth - calm).between(-5, 0.3).all()


def test_a_fit_is_saved_and_pickled_whole(fit, tmp_path):
    expected = fit.outlook(draws=200, given=RISE, shocks="policy rate").table("level")
    fit.save(tmp_path / "fit.ssf")
    for copy in (ssf.load(tmp_path / "fit.ssf"), pickle.loads(pickle.dumps(fit))):
        assert (
            copy.outlook(draws=200, given=RISE, shocks="policy rate")
            .table("level")
            .equals(expected)
        )
        assert repr(copy.summary()) == repr(fit.summary())


def test_a_change_of_units_changes_only_the_units(fit, panel):
    levels = panel.levels
    levels["unemployment"] *= 1e9
    other = fit.model.fit(ssf.Panel(levels, panel.codes))
    for name, factor in (("unemployment", 1e9), ("GDP", 1)):
        expected = factor * fit.forecast(3, series=name, units="level")
        assert_allclose(other.forecast(3, series=name, units="level"), expected, rtol=1e-6)


def test_the_backtest_makes_the_fits_own_forecasts(panel):
    monthly = panel.drop("GDP")
    result = ssf.backtest(
        {"var": ssf.FactorVAR()},
        monthly,
        "prices",
        [1, 3],
        origins=("2025-08", "2025-09"),
        refit_every=2,
    )
    first = ssf.FactorVAR().fit(monthly.between(end="2025-08"))
    second = first.append(monthly.between(end="2025-09"))
    expected = [x.forecast(3, series="prices")["mean"].iloc[[0, 2]] for x in (first, second)]
    found = result.forecasts.sort_values(["origin", "horizon"])["forecast"]
    assert result.problems.empty
    assert_allclose(found, np.ravel(expected), rtol=1e-6)


@pytest.mark.slow
def test_bands_cover_in_the_simulated_economy(optimised):
    """Its shocks are normal, of which a Student t band of 90% holds 88%."""
    inside = []
    for seed in range(20):
        whole = economy(433, seed=seed)
        fit = ssf.FactorVAR().fit(whole.between(end="2025-12"))
        for year in (2025, 2027, 2029):
            outlook = fit.append(whole.between(end=f"{year}-12")).outlook(draws=400, seed=seed)
            table = outlook.table("level", coverage=0.9)
            for name in whole.names:
                own, true = table.loc[name].iloc[[0, -1]], whole.series(name).levels[name]
                inside.append(true[own.index].between(own["lower"], own["upper"]).to_numpy())
    first, last = np.mean(inside, axis=0)
    assert first == pytest.approx(0.88, abs=0.05)
    assert 0.8 < last < 0.93  # the manual says that bands a year ahead are somewhat too narrow


@pytest.mark.slow
def test_stable_spreads_do_not_wander_apart(panel):
    rng = np.random.default_rng(0)
    short, gap = np.cumsum(0.2 * rng.normal(size=600)), np.zeros(600)
    for t in range(1, 600):
        gap[t] = 0.9 * gap[t - 1] + 0.15 * rng.normal()
    levels = {"short": short, "long": short + 1 + gap, "other": rng.normal(size=600).cumsum()}
    rates = ssf.Panel(pd.DataFrame(levels, pd.period_range("1970-01", periods=600, freq="M")), 2)
    sds = []
    for finds in (True, False):
        fit = ssf.FactorVAR(find_identities=finds).fit(rates)
        assert fit.spreads == ["long - short"] * finds
        draws = fit.outlook(120, draws=6000).draws("level")
        spreads = (draws["long"] - draws["short"]).groupby("date")
        # By quantiles, since a few wild paths decide the sd of such heavy tails.
        sds.append(((spreads.quantile(0.95) - spreads.quantile(0.05)) / 3.29).to_numpy()[[59, 119]])
    # From five years to ten, a random walk's sd would grow by 41%.
    assert sds[0][1] < 1.1 * sds[0][0] and sds[0][1] < 2 * gap.std() < sds[1][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["forty rows", "one series", "duplicates", "held at zero", "annual"]
)
def test_awkward_panels_get_sane_bands(panel, case):
    levels, codes = panel.levels.drop(columns="GDP"), panel.codes.drop("GDP")
    if case == "forty rows":
        levels = levels.tail(40)[["prices", "unemployment", "production"]]
    elif case == "one series":
        levels = levels[["unemployment"]]
    elif case == "duplicates":
        levels = levels[["unemployment", "production"]]
        levels = levels.assign(prices=levels["production"] ** 2, jobs=levels["production"])
    elif case == "held at zero":
        levels = levels[["unemployment", "production", "policy rate"]].copy()
        levels.loc["2003-01":, "policy rate"] = 0.0
    else:
        levels = levels.groupby(levels.index.asfreq("Y")).mean()
    fit = ssf.FactorVAR().fit(ssf.Panel(levels, codes[levels.columns]))
    table = fit.outlook(6, draws=400).table("level", coverage=0.9).groupby("series").last()
    usual = levels.diff(6).abs().max()[table.index]
    assert fit.converged and (table["upper"] > table["lower"]).all()
    assert (table["upper"] - table["lower"] < 5 * usual).all()
    assert ((table["median"] - levels.ffill().iloc[-1]).abs() < 2 * usual).all()


def test_data_that_cannot_be_modelled_are_refused(panel, monkeypatch):
    with pytest.raises(ssf.InputError, match="at least 24 periods"):
        ssf.FactorVAR().fit(panel.drop("GDP").between("2025-01"))
    with pytest.raises(ssf.InputError, match="'held' is constant at 0"):
        ssf.FactorVAR().fit(panel.levels.assign(held=0.0))
    monkeypatch.setenv("SSFACTOR_MAX_MEMORY", "0.001")
    with pytest.raises(ssf.InputError, match="Fitting FactorVAR to 11 series"):
        ssf.FactorVAR().fit(panel)


@pytest.mark.slow
@pytest.mark.parametrize("as_levels", [False, True])
@pytest.mark.parametrize("file", ["fred_md_2023_subset.csv", "jurado_ludvigson_ng_2013.csv"])
def test_every_series_of_a_real_panel_has_a_sane_band(data_dir, file, as_levels, optimised):
    """Sane: within a few times the largest move that the series has made in a year."""
    panel = ssf.read_panel(data_dir / file).between("1960-03")
    fit = ssf.FactorVAR().fit(panel.with_codes(1) if as_levels else panel)
    levels, outlook = panel.levels.ffill(), fit.outlook(12, draws=400)
    assert fit.converged
    for units, known in (("level", levels), ("change", levels.diff())):
        table = outlook.table(units, coverage=0.9).groupby("series", sort=False).last()
        largest = known.diff(12).abs().max()
        assert np.isfinite(table).all(axis=None)
        widths, moves = table["upper"] - table["lower"], table["median"] - known.iloc[-1]
        assert not [*widths.index[(widths <= 0) | (widths > 6 * largest)]]
        assert not [*moves.index[moves.abs() > 2 * largest]]


def test_a_model_with_no_room_beyond_its_factors_forecasts_about_as_the_default_does(panel, fit):
    bare = ssf.FactorVAR(room=0).fit(panel)
    for name in ("GDP", "prices"):
        own, usual = (x.forecast(2, series=name) for x in (bare, fit))
        assert (abs(own["mean"] - usual["mean"]) < usual["sd"]).all()


def test_responses_take_numpy_numbers_and_name_a_bad_seed(fit):
    options = {"shocks": "policy rate", "series": "policy rate", "draws": 20}
    assert fit.impulse_responses(1, size=np.int64(1), **options).iloc[0, 0] == pytest.approx(1)
    with pytest.raises(ssf.InputError, match="seed"):
        fit.impulse_responses(1, seed="x", **options)


def test_a_contradiction_shows_the_digits_that_differ(panel, fit):
    known = panel.levels["jobs"].dropna()
    value = float(f"{known.iloc[-1] * 1.00001:.9g}")
    with pytest.raises(ssf.InputError, match=f"= {value:.10g}, but .* {known.iloc[-1]:.10g}"):
        fit.outlook(2, given=ssf.Given("jobs", known.index[-1], value))
