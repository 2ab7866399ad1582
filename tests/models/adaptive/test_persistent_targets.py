"""The outliers' recursion is stable however persistent a target is."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

import ssfactor as ssf
from tests.panels import growth

pytestmark = pytest.mark.filterwarnings(
    "ignore:Some series look non-stationary", "ignore:Check these"
)
MODEL = ssf.AdaptiveFactor()


def test_interest_rate_in_levels(data_dir):
    """The rate was 1.30, and had not moved by more than 0.2 in a month for nine years."""
    panel = ssf.read_panel(data_dir / "fred_md_2018-01.csv").between("1960-01")
    fit = MODEL.fit(panel.with_codes(dict(panel.codes) | {"FEDFUNDS": 1}), "FEDFUNDS")
    row = fit.forecast(1).iloc[0]
    assert abs(row["mean"] - 1.3) < 0.3 and row["sd"] < 0.4
    assert {1980, 2008} <= set(fit.outliers().index.year)


def test_persistent_target_with_heavy_tails():
    """The shocks' sd is 0.14."""
    sds = []
    for seed in range(20):
        shocks = 0.1 * np.random.default_rng(seed).standard_t(4, size=440)
        shocks[:2] = 0
        data = growth(seed=seed).assign(y=5 + lfilter([1], [1, -1.37, 0.388], shocks)[200:])
        sds.append(MODEL.fit(data, "y").forecast(1)["sd"].iloc[0])
    assert max(sds) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("periods", [60, 240, 700])
@pytest.mark.parametrize("freedom", [2.5, 4, 100])
def test_any_persistence_is_forecast_about_as_well_as_by_the_true_law(periods, freedom):
    for seed, root in enumerate([-0.9, 0, 0.5, 0.8, 0.88, 0.92, 0.97, 0.995, 1.0]):
        for second in (0, 0.4):
            rng = np.random.default_rng([seed, periods])
            shocks = rng.standard_t(freedom, size=periods + 200)
            law = np.convolve([1, -root], [1, -second])
            path = lfilter([1], law, shocks)
            fit = MODEL.fit(growth(periods, 8, seed).assign(y=path[200:]), "y")
            row = fit.forecast(1).iloc[0]
            recent = max(np.sqrt(np.mean(shocks[-24:] ** 2)), 1)
            best = -law[1] * path[-1] - law[2] * path[-2]
            case = root, second
            assert abs(row["mean"] - best) < 2 * recent + abs(shocks[-3:]).max(), case
            assert 0.3 < row["sd"] < 3 * recent, case
            assert np.median(np.abs(fit._path.error[12:])) * fit._sd < 1.6, case


@pytest.mark.parametrize("root", [0.3, 0.6, 0.85, 1.0])
@pytest.mark.parametrize("code", [1, 2])
def test_the_lags_catch_up_with_a_lasting_change_after_the_estimation(root, code):
    path = lfilter([1], [1, -root], np.random.default_rng(0).normal(size=400))
    path[260:] += 40
    panel = ssf.Panel(growth(400).assign(y=path.cumsum() if code == 2 else path), {"y": code})
    fit = MODEL.fit(panel.between(None, panel.index[239]), "y")
    newer = fit.append(panel)
    expected = newer.forecast(1).iloc[0]
    assert abs(expected["mean"] - path[-1]) < 3 * expected["sd"] < 3 * 40
    assert np.abs(newer._path.outlier[-12:]).mean() * fit._sd < 1


def test_a_late_start_far_from_the_mean_is_no_outlier():
    trend = np.cumsum(1 + 0.3 * np.random.default_rng(0).normal(size=240))
    data = growth().assign(y=np.where(np.arange(240) < 100, np.nan, trend))
    fit = MODEL.fit(data, "y")
    row = fit.forecast(1).iloc[0]
    assert abs(row["mean"] - trend[-1] - 1) < 0.5 and row["sd"] < 0.5
    assert len(fit.outliers()) < 3


def test_a_fit_saved_without_the_ceiling_warns_of_a_persistent_target():
    fit = MODEL.fit(growth().assign(y=growth()["y"].cumsum()), "y")
    structure = fit.likelihood.structure
    first = structure.weighting.first._replace(ceiling=np.inf)
    structure = dataclasses.replace(structure, weighting=structure.weighting._replace(first=first))
    older = dataclasses.replace(
        fit, likelihood=dataclasses.replace(fit.likelihood, structure=structure)
    )
    with pytest.warns(ssf.DataWarning, match="0.2.0.*'y'.*Fit it again"):
        older.forecast(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
def test_every_series_of_a_real_panel_in_levels(data_dir):
    """The predictors are few, to keep this short. They do not enter the recursion at fault."""
    panel = ssf.read_panel(data_dir / "fred_md_2023_subset.csv").between("1960-01", "2023-06")
    predictors = panel.stationary()[["INDPRO", "PAYEMS", "UNRATE", "HOUST", "GS10", "CPIAUCSL"]]
    for name, level in panel.levels.items():
        fit = MODEL.fit(predictors.assign(y=level), "y")
        row = fit.forecast(1).iloc[0]
        changes = level.diff()
        recent = np.sqrt(np.mean(changes.tail(36) ** 2))
        errors = np.abs(fit._path.error[:, 0] * fit._sd)
        assert abs(row["mean"] - level.dropna().iloc[-1]) < 3 * recent, name
        assert row["sd"] < 3 * recent, name
        assert np.nanmean(errors[24:]) < 1.2 * changes[24:].abs().mean(), name


@pytest.mark.slow
def test_backtest_long_after_an_estimate(data_dir):
    panel = ssf.read_panel(data_dir / "fred_md_2023_subset.csv").between("1985-01")
    options = {"origins": ("2015-01", "2019-04"), "every": 3, "refit_every": 48}
    result = ssf.backtest({"adaptive": MODEL}, panel, "CPIAUCSL", [3], progress=False, **options)
    assert result.forecasts["forecast"].count() == 18
    fit = MODEL.fit(panel.between(None, "2015-01"), "CPIAUCSL")
    wanted = fit.append(panel.between(None, "2019-04")).forecast(3).iloc[-1]
    np.testing.assert_allclose(
        result.records[["forecast", "sd"]].iloc[-1], wanted[["mean", "sd"]], rtol=1e-6
    )
