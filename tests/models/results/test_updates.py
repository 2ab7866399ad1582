"""`append` and `news` take what `read_panel` takes, and say when data do not join up."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("error::ssfactor.errors.DataWarning", "ignore:The times of")

rng = np.random.default_rng(0)
GROWTH = (lfilter([1], [1, -0.7], rng.normal(size=120))[:, None] + rng.normal(size=(120, 4))) / 200
MONTHS = pd.period_range("2001-01", periods=120, freq="M", name="date")
LEVELS = pd.DataFrame(100 * np.exp(GROWTH.cumsum(0)), MONTHS, ["oats", "rye", "hops", "flax"])
PANEL = ssf.Panel(LEVELS[:"2010-06"], codes=5)
RECENT = LEVELS["2010-07":]


@pytest.fixture(scope="module")
def fit():
    return ssf.DynamicFactor(1).fit(PANEL, "oats")


def rebased(rows, factor):
    return rows.assign(rye=factor * rows["rye"])


def test_update_with_recent_rows_of_a_rebased_index(fit):
    with pytest.warns(ssf.DataWarning, match="'rye' in 2010-05 .*new base"):
        fit.append(ssf.Panel(rebased(LEVELS["2010-05":"2010-07"], 0.6), codes=5))


@pytest.mark.parametrize(
    ("first", "factor"), [("2010-06", 0.6), ("2010-05", 1.03), ("2002-01", 1000), ("2010-07", 0.6)]
)
def test_a_new_base_is_named_with_any_overlap(first, factor):
    with pytest.warns(ssf.DataWarning, match=f"'rye' .*in {first} .*new base"):
        PANEL.updated(rebased(LEVELS[first:], factor))


def test_a_whole_history_on_a_new_base_and_ordinary_revisions_pass(fit):
    right = fit.append(LEVELS).forecast(1)
    np.testing.assert_allclose(fit.append(rebased(LEVELS, 0.6)).forecast(1), right)
    noise = np.exp(0.004 * np.random.default_rng(1).normal(size=(12, 4)))
    fit.append(LEVELS[-12:] * noise)


def test_update_with_a_table_in_which_a_series_has_another_name(fit):
    with pytest.warns(ssf.DataWarning, match="lack 'oats', and have 'OATS'"):
        fit.append(RECENT.rename(columns={"oats": "OATS"}))
    fit.append(RECENT[["rye"]])
    fit.append(RECENT.assign(barley=1.0))


@pytest.mark.parametrize("date", ["2010-06", "2005-03"])
def test_update_with_a_vintage_that_withdraws_a_value(fit, date):
    later = PANEL.levels
    later.loc[date, "oats"] = np.nan
    with pytest.warns(ssf.DataWarning, match=f"no value for 'oats' in {date}, so the earlier one"):
        news = fit.news(ssf.Panel(later, codes=5), "oats", "2010-07")
    assert news.after == pytest.approx(news.before)


def test_update_with_another_series_level_after_a_gap(fit):
    new = pd.DataFrame({"rye": [np.nan, LEVELS.loc["2010-08", "rye"]]}, RECENT.index[:2])
    with pytest.warns(ssf.DataWarning, match="missing just before 'rye' in 2010-08"):
        fit.append(new)


def test_update_with_dates_in_a_column(fit):
    table = RECENT.to_timestamp().reset_index()
    assert fit.append(table).forecast(1).equals(fit.append(RECENT).forecast(1))


def in_utc(rows):
    return rows.to_timestamp().tz_localize("Europe/Berlin").tz_convert("UTC")


FORMS = {
    "days as text": lambda rows: rows.set_axis(rows.index.strftime("%Y-%m-%d")),
    "names of months": lambda rows: rows.set_axis(rows.index.strftime("%b %Y")),
    "numbers": lambda rows: rows.set_axis(rows.index.strftime("%Y%m").astype(int)),
    "dates": lambda rows: rows.set_axis(rows.index.to_timestamp().date),
    "a column of text": lambda rows: rows.rename(index=str).rename_axis("when").reset_index(),
    "a column of periods": lambda rows: rows.reset_index(),
    "two columns": lambda rows: pd.concat(
        [
            pd.DataFrame({"year": rows.index.year, "month": rows.index.month}),
            rows.reset_index(drop=True),
        ],
        axis=1,
    ),
    "long": lambda rows: rows.to_timestamp().reset_index().melt("date"),
    "UTC": in_utc,
}


@pytest.mark.parametrize("count", [1, 2, 6])
@pytest.mark.parametrize("form", FORMS)
def test_new_rows_may_be_dated_in_any_way(form, count):
    rows = RECENT[:count]
    pd.testing.assert_frame_equal(PANEL.updated(FORMS[form](rows)).levels, LEVELS[: 114 + count])


@pytest.mark.parametrize("date", ["2010Q4", "Q4 2010", "2010-10-01", "2010-12", "2010-12-31"])
def test_update_with_a_quarter_written_as_text(date):
    harvest = LEVELS[["oats"]].groupby(MONTHS.asfreq("Q")).mean()[:"2010Q3"]
    new = pd.DataFrame({"oats": [101.5]}, [date])
    assert ssf.join(LEVELS[["rye"]], harvest).updated(new).levels.loc["2010-12", "oats"] == 101.5
    assert ssf.Panel(harvest).updated(new).levels.loc["2010Q4", "oats"] == 101.5


def test_one_day_as_text_in_a_daily_panel():
    days = pd.period_range("2021-03-01", periods=10, freq="D")
    panel = ssf.Panel(pd.DataFrame({"rate": np.sin(np.arange(10))}, days))
    newer = panel.updated(pd.DataFrame({"date": ["2021-03-11"], "rate": [0.5]}))
    assert newer.levels["rate"].iloc[-1] == 0.5 and str(newer.index[-1]) == "2021-03-11"


def test_each_real_vintage_follows_the_last_without_a_false_alarm(data_dir):
    vintages = ssf.read_vintages(data_dir / "vintages" / "fred_md_2019_to_2021.zip")
    names = ["INDPRO", "PAYEMS", "UNRATE", "CPIAUCSL", "RETAILx", "HOUST", "FEDFUNDS", "M2SL"]
    panels = [vintages[key].select(names) for key in vintages.index[12:22]]
    for older, newer in pairwise(panels):
        assert older.updated(newer).levels.equals(newer.levels)
