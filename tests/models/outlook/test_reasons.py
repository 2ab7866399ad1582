"""The parts of a revision and of a forecast, against changing one series at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor import kalman
from tests.models.outlook import panels
from tests.models.outlook.panels import COUNT, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")

LINEAR = [
    "dynamic",
    *(pytest.param(x, marks=pytest.mark.slow) for x in ("AR errors", "own, mixed")),
]
NEWER = panels.panel(True, COUNT + 2).levels


def figure(fit, *arguments, **options):
    return fit.decomposition(*arguments, **options).sum()


@pytest.mark.parametrize("name", LINEAR)
def test_each_series_revisions_are_what_they_alone_would_do(name):
    fit = fitted(name)
    levels, revised = NEWER.copy(), {}
    for series, date, factor in (
        ("jobs", "2020-01", 1.002),
        ("rate", "2019-12", 1.01),
        ("gdp", "2019-12", 1.004),
    ):
        levels.loc[date, series] *= factor
        revised[series] = levels.loc[[date], [series]]
    found = fit.revision(levels, "rate", "2020Q3", units="level")
    assert set(found.revised.index) == set(revised)
    for series, table in revised.items():
        alone = figure(fit.append(table), "rate", "2020Q3", units="level") - found.before
        assert found.revised[series] == pytest.approx(alone, rel=0.02, abs=1e-7)
    assert found.revised.sum() == pytest.approx(found.revisions)


@pytest.mark.parametrize("name", LINEAR)
def test_a_releases_weight_is_the_slope_of_the_figure(name):
    fit = fitted(name)
    found = fit.revision(NEWER, "rate", "2020-09", units="level")
    assert abs(found.revisions) < 1e-12
    assert found.after - found.before == pytest.approx(found.by_series().sum())
    for series, step in (("spread", 0.5), ("rate", 0.02)):
        moved = NEWER.copy()
        moved.loc["2020-04", series] += step
        change = figure(fit.append(moved), "rate", "2020-09", units="level") - found.after
        weight = found.releases.loc[("2020-04", series), "weight"]
        assert weight == pytest.approx(change / step, rel=1e-6)


def test_without_gaps_in_levels_it_is_the_news():
    levels = panels.economy()[["jobs", "sales", "prices", "spread"]]
    fit = ssf.DynamicFactor(1).fit(ssf.Panel(levels[:COUNT], {"jobs": 5, "sales": 5, "prices": 5}))
    newer = levels[: COUNT + 1].mul(np.linspace(1, 1.01, COUNT + 1) ** 2, axis=0)
    news, found = fit.news(newer, "jobs", "2020-05"), fit.revision(newer, "jobs", "2020-05")
    pd.testing.assert_frame_equal(found.releases, news.releases, atol=1e-12)
    assert [found.before, found.after, found.revisions] == pytest.approx(
        [news.before, news.after, news.revisions]
    )
    path = fit.nowcast_path(
        {"old": fit.sample.panel, "new": fit.append(newer).sample.panel},
        "jobs",
        "2020-05",
        units="yoy",
    )
    (change,) = path.news.values()
    assert_allclose(path.nowcasts["mean"], [change.before, change.after])
    assert path.impacts().sum(axis=1).item() == pytest.approx(change.after - change.before)


def test_a_level_after_a_gap_is_a_release():
    fit = fitted("dynamic")
    level = 1.02 * fit.sample.panel.levels["sales"].dropna().iloc[-1]
    found = fit.revision(
        pd.DataFrame({"sales": [level]}, ["2020-02"]), "jobs", "2020-12", units="yoy"
    )
    (release,) = found.releases.itertuples()
    assert (str(release.Index[0]), release.Index[1], release.actual) == ("2020-02", "sales", level)
    median = fit.outlook(1, series="sales", draws=10_000).table("level")["median"].iloc[1]
    assert release.expected == pytest.approx(median, rel=3e-4)
    assert 0 < release.impact == pytest.approx(found.after - found.before)


@pytest.mark.parametrize("name", LINEAR)
def test_a_contribution_is_what_is_lost_if_the_series_keeps_to_its_mean(name):
    fit = fitted(name)
    parts = fit.decomposition("rate", "2020-04", units="change")
    levels = fit.sample.panel.levels
    calm = levels[["spread"]].where(levels[["spread"]].isna(), levels["spread"].mean())
    without = figure(fit.append(calm), "rate", "2020-04", units="change")
    assert parts["spread"] == pytest.approx(parts.sum() - without, rel=1e-6)
    assert parts["trend"] == pytest.approx(levels["rate"].diff().mean(), abs=1e-3)
    groups = fit.decomposition(
        "rate", "2020-04", units="change", groups={"jobs": "real", "sales": "real"}
    )
    assert groups["real"] == pytest.approx(parts["jobs"] + parts["sales"])


@pytest.mark.slow
def test_an_adaptive_models_trend_is_its_moving_one():
    # Without gaps, whose levels would move the far forecast and not `trend()`.
    fit = fitted("adaptive").append(panels.economy()[list(panels.CODES)][:COUNT])
    parts = fit.decomposition("prices", "2045-12", units="growth")
    assert parts["trend"] == pytest.approx(100 * np.expm1(fit.trend()["prices"].iloc[-1]), rel=1e-9)
    assert parts[1:].abs().sum() < 0.001 * parts["trend"]


def test_a_second_question_is_not_traced_again(monkeypatch):
    def ask(date):
        fit.forecast(3, series="rate", units="level")
        fit.outlook(2, draws=50, given=ssf.Given("rate", date, 6.0))
        return fit.revision(NEWER, "rate", date).after

    fit = fitted("dynamic")
    first = ask("2020-04")
    monkeypatch.setattr(kalman.JointLaw, "_map", None)
    assert ask("2020-03") != first
