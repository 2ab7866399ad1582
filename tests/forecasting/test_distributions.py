"""Scores of forecast distributions, and estimation at some origins only."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ssfactor as ssf
from tests.saving.fits import frame

DATA = pd.DataFrame({"y": np.random.default_rng(0).standard_t(4, 60)})


class Law:
    def __init__(self, sd=None, quantiles=None):
        self.sd, self.quantiles = sd, quantiles

    def forecast_window(self, window, target, horizon):
        return ssf.Prediction(0.2, self.sd, quantiles=self.quantiles)


def test_crps_and_coverage_against_their_definitions(tmp_path):
    normal, skewed, levels = stats.norm(0.2, 1.3), stats.gumbel_r(), np.linspace(0.01, 0.99, 99)
    models = {
        "sd": Law(1.3),
        "two": Law(quantiles={p: normal.ppf(p) for p in (0.3, 0.6)}),
        "skewed": Law(9.0, {p: skewed.ppf(p) for p in levels}),
        "certain": Law(0.0),
        "point": Law(),
    }
    result = ssf.backtest(models, DATA, "y", checkpoint=tmp_path / "run")
    table, actual = result.accuracy(0.8).droplevel([1, 2]), DATA["y"][30:]
    for name, law in {"sd": normal, "two": normal, "skewed": skewed}.items():
        crps = [
            integrate.quad(lambda x, law=law: law.cdf(x) ** 2, -20, y)[0]
            + integrate.quad(lambda x, law=law: law.sf(x) ** 2, y, 40)[0]
            for y in actual
        ]
        assert table["crps"][name] == pytest.approx(np.mean(crps), rel=1e-3)
        assert table["coverage"][name] == actual.between(*law.interval(0.8)).mean()
    assert table["crps"]["certain"] == pytest.approx(table["mae"]["certain"])
    assert table.loc["point", ["crps", "coverage"]].isna().all()
    result.save(tmp_path / "result.ssf")
    for again in (
        ssf.load(tmp_path / "result.ssf"),
        ssf.backtest(models, DATA, "y", checkpoint=tmp_path / "run"),
    ):
        pd.testing.assert_frame_equal(again.accuracy(0.8), result.accuracy(0.8))


@pytest.mark.parametrize(
    "quantiles", [{0.5: 1}, {0.1: 2, 0.9: 1}, {10: 0, 90: 1}, {0.1: 0, 0.9: np.inf}]
)
def test_impossible_quantiles_fail_their_forecast(quantiles):
    with pytest.warns(ssf.ConvergenceWarning, match="quantiles must be"):
        assert len(ssf.backtest({"law": Law(quantiles=quantiles)}, DATA, "y").problems) == 30


def test_a_checkpoint_knows_how_often_models_were_estimated(tmp_path):
    ssf.backtest({"law": Law()}, DATA, "y", checkpoint=tmp_path, refit_every=7)
    with pytest.raises(ssf.InputError, match="other refit_every"):
        ssf.backtest({"law": Law()}, DATA, "y", checkpoint=tmp_path)


def test_estimations_keep_their_rhythm_across_blocks():
    class Age:
        def forecast_window(self, window, target, horizon):
            return window.once("age", lambda age: 0 if window.refit or age is None else age + 1)

    ages = ssf.backtest({"age": Age()}, DATA, "y", refit_every=7).forecasts["forecast"]
    assert ages.tolist() == [origin % 7 for origin in range(30)]


@pytest.mark.slow
@pytest.mark.parametrize("model", [ssf.SupervisedFactor(1), ssf.ReducedRank(1)])
def test_between_fits_the_filter_takes_each_new_row(model):
    data = frame().fillna(0)
    result = ssf.backtest(
        {"m": model}, data, "target", origins=(data.index[56], None), refit_every=3
    )
    fit = model.fit(data[:57], **model.arguments("target", 1, "point")).append(data[:59])
    assert_allclose(
        result.records[["forecast", "sd"]][-1:], fit.nowcast()[["mean", "sd"]], atol=1e-4
    )
