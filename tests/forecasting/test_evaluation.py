import csv
import io

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import ssfactor as ssf
from ssfactor.forecasting._accuracy_tests import diebold_mariano, giacomini_white
from tests.forecasting.toys import Last, exact_panel, run

GAP = np.convolve(np.random.default_rng(0).normal(0.1, 1, 123), np.ones(4), "valid")


class Eight:
    def forecast_window(self, window, target, horizon):
        return ssf.Prediction(8, 3)


@pytest.mark.parametrize("horizon", [1, 4, 12])
def test_diebold_mariano_matches_statsmodels(horizon):
    options = {"maxlags": horizon - 1, "use_correction": False}
    fit = sm.OLS(GAP, np.ones(len(GAP))).fit(cov_type="HAC", cov_kwds=options)
    assert diebold_mariano(GAP, horizon) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("absent", [[], [0, 30, 31]])
def test_giacomini_white_matches_a_literal_calculation(horizon, absent):
    gap = GAP.copy()
    gap[absent] = np.nan
    z = {t: np.array([1, gap[t - horizon]]) * gap[t] for t in range(horizon, len(gap))}
    z = {t: moment for t, moment in z.items() if np.isfinite(moment).all()}
    omega = sum(max(0, 1 - abs(s - t) / horizon) * np.outer(z[s], z[t]) for s in z for t in z)
    mean = np.mean(list(z.values()), axis=0)
    statistic = len(z) * mean @ np.linalg.inv(omega / len(z)) @ mean
    assert giacomini_white(gap, horizon) == pytest.approx((statistic, stats.chi2.sf(statistic, 2)))


@pytest.mark.parametrize("test", [diebold_mariano, giacomini_white])
def test_size_power_units_and_undefined_cases(test):
    first, second = np.random.default_rng(1).normal(size=(2, 2000, 300)) ** 2
    size = np.mean([test(gap, 1)[1] < 0.05 for gap in first - second])
    assert abs(size - 0.05) < 0.015  # three standard errors
    assert np.mean([test(gap, 1)[1] < 0.05 for gap in (2 * first - second)[:100]]) > 0.9
    assert test(1e-30 * GAP, 4) == pytest.approx(test(GAP, 4))
    assert np.isnan([test(gap, 1) for gap in (GAP[:5], 0 * GAP, np.ones(50))]).all()


def test_measures_match_direct_calculation():
    # These names are also those of the result's index levels.
    result = run({"target": Eight(), "horizon": Last()}, horizons=2).between("2002", "2003")
    y = exact_panel().levels["y"].to_numpy()
    error, other = abs(y[26:50] - 8), abs(y[26:50] - y[24:48])
    msfe = np.mean(error**2)
    expected = [msfe, msfe**0.5, error.mean(), np.median(error), np.mean(error < 5.88), 24]
    assert result.accuracy().drop(columns="crps").iloc[0].tolist() == pytest.approx(expected)
    assert np.isnan(result.accuracy()["coverage"].iloc[1])
    assert result.msfe().iloc[0].tolist() == pytest.approx([msfe, np.mean(other**2)])
    row = result.compare("horizon", "absolute").iloc[0]
    assert row["ratio"] == pytest.approx(error.mean() / other.mean())
    assert row["dm_statistic"] == pytest.approx(diebold_mariano(error - other, 2)[0])
    with pytest.raises(ssf.InputError, match="no model 'ar'"):
        result.compare("ar")
    with pytest.raises(ssf.InputError, match="No origin"):
        result.between("2010")


def test_stars_mark_significance_only():
    result = run({"last": Last(), "same": Last(), "bad": Last(100)})
    row = result.table("last", "csv").splitlines()[1].split(",")
    assert row[2:] == ["1.000", f"{result.compare('last')['ratio'].iloc[1]:.3f}***", "46"]


def test_hostile_names_stay_text():
    name = "=a|b&<i>\\input{x}%\x1b[2J\n*"
    panel = ssf.Panel(exact_panel().levels.rename(columns={"y": name}))
    result = run({name: Last(), name + "2": Eight()}, panel, name)
    text, sheet, markdown, latex = tables = [
        result.table(name, format) for format in ("text", "csv", "markdown", "latex")
    ]
    assert not any("\x1b" in table for table in tables)
    assert text.count(r"\x1b[2J\n*") == 3
    header, row = csv.reader(io.StringIO(sheet))
    assert header[2].startswith("'=") and row[0].startswith("'=")
    assert "<i>" not in markdown
    assert [line.replace(r"\|", "").count("|") for line in markdown.splitlines()] == [5, 5, 5, 0, 0]
    assert r"\input" not in latex and "%" not in latex.replace(r"\%", "")
    assert latex.replace(r"\&", "").count("&") == 6


@pytest.mark.parametrize("horizon", [1, 3, 6, 12, 24])
def test_giacomini_white_answers_only_where_it_could_reject(horizon):
    overwhelming = 1 + 1e-3 * np.random.default_rng(0).normal(size=12 * horizon)
    pvalues = np.array(
        [giacomini_white(overwhelming[:n], horizon)[1] for n in range(2, 12 * horizon + 1)]
    )
    assert pvalues[-1] < 0.01 and not (pvalues > 0.01).any()
    assert np.isnan(pvalues[: 6 * horizon]).all()


def test_a_table_says_when_giacomini_white_has_too_few_windows():
    models = {"last": Last(), "far": Last(1000.0)}
    result = ssf.backtest(models, exact_panel(120), "y", [1, 12], window=40, progress=False)
    assert result.compare("last")["gw_pvalue"].isna().tolist() == [False, True]
    with pytest.warns(ssf.DataWarning, match="69 windows at horizon 12, where it needs 252"):
        result.table("last")
