"""The supervision test and the ratio's interval."""

import json

import jax
import matplotlib
import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ssfactor as ssf
from examples.supervision_study import Design
from ssfactor.cli import main
from ssfactor.models.results._ratio_band import RootOfRatio
from ssfactor.simulation import supervised_panel

matplotlib.use("agg")

DATA = supervised_panel(150, 12, 1, 0).data
DATA.iloc[:20, 0] = DATA.iloc[70, -1] = DATA.iloc[-1, 3] = np.nan


@pytest.fixture(scope="module")
def fit():
    return ssf.SupervisedFactor(1).fit(DATA, "target")


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_the_null_is_a_factor_model_beside_an_autoregression(fit):
    factors = ssf.CosineFactor(1, "direct").fit(DATA, "target")
    target = (DATA["target"] - DATA["target"].mean()) / DATA["target"].std()
    alone = sm.tsa.SARIMAX(target, order=(1, 0, 0), trend="c").fit(disp=0, method="bfgs")
    test = fit.supervision_test()
    assert test.statistic == pytest.approx(2 * (fit.loglik - factors.loglik - alone.llf), abs=1e-4)
    assert test.df == 3 and test.p_value == pytest.approx(scipy.stats.chi2.sf(test.statistic, 3))


def test_only_independence_makes_the_ratio_zero(fit):
    model = ssf.SupervisedFactor(1)
    fixed = {"transition[factor_1, target(-1)]": 0}
    no_cause = model.fit(DATA, "target", fixed=fixed)
    assert no_cause.supervision_ratio().iloc[-1, 0] > 1e-3 and no_cause.supervision_test().df == 2
    fixed |= {"transition[target, factor_1(-1)]": 0, "state_cov[target, factor_1]": 0}
    null = model.fit(DATA, "target", fixed=fixed)
    assert null.supervision_ratio().to_numpy().max() < 1e-20
    assert fit.lr_test(null).statistic == pytest.approx(fit.supervision_test().statistic, abs=1e-5)
    with pytest.raises(ssf.InputError, match="independent already"):
        null.supervision_test()


@pytest.mark.slow
def test_every_lag_and_every_target_counts():
    data = supervised_panel(150, 12, 2, 0).data
    test = ssf.SupervisedFactor(2, var_lags=2).fit(data, ["target", "x1"]).supervision_test()
    assert test.df == 2 * 2 * 2 * 2 + 2 * 2


def test_skipping_steady_periods_changes_no_ratio(fit):
    root = RootOfRatio.of(fit.likelihood, [12], fit.supervision_ratio(None, "model").to_numpy())
    raw = fit._inference.normal_draws(1, 0)[0]
    with jax.enable_x64():
        expected = ssf.variance_ratio(fit.likelihood.system(raw), fit.likelihood.y, 12, "model")
    assert root.data.n_periods < 100
    assert_allclose(root(raw)[root.rows, 0] ** 2, np.asarray(expected)[:, 0], rtol=1e-4)


@pytest.mark.slow
def test_the_two_methods_agree_away_from_the_null(fit):
    drawn = fit.supervision_interval(0.8, draws=300)
    delta = fit.supervision_interval(0.8, method="delta")
    assert list(drawn) == ["ratio", "lower", "upper"] and list(drawn.index) == ["factor_1"]
    assert drawn["ratio"].item() == fit.supervision_ratio().iloc[-1, 0]
    assert_allclose(np.sqrt(drawn), np.sqrt(delta), atol=0.025)
    by_date = fit.supervision_interval(0.8, draws=300, by_date=True).loc["factor_1"]
    assert by_date.iloc[-1].tolist() == drawn.iloc[0].tolist()
    band = fit.plot_supervision_ratio(coverage=0.8, draws=300).axes[0].collections[0]
    assert band.get_paths()[0].vertices[:, 1].max() == by_date["upper"].max()


@pytest.mark.slow
def test_size_and_coverage_in_a_short_simulation():
    p_values = [Design(1, 0).fit(seed).supervision_test().p_value for seed in range(60)]
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.01
    design = Design(1, 1)
    tables = [design.fit(seed).supervision_interval(0.5, method="delta") for seed in range(40)]
    truth = design.true_ratio().item()
    assert 12 <= sum(x["lower"].item() <= truth <= x["upper"].item() for x in tables) <= 28


@pytest.mark.slow
def test_a_bootstrap_of_the_test_rejects_where_the_asymptotic_one_does(fit):
    assert fit.supervision_test("bootstrap", draws=19).p_value == 0.05
    null = Design(1, 0).fit(0)
    drawn = null.supervision_test("bootstrap", draws=99)
    assert drawn.p_value == pytest.approx(null.supervision_test().p_value, abs=0.15)


@pytest.mark.slow
def test_the_command_and_its_report_have_the_band_and_the_test(fit, tmp_path, capsys):
    DATA.to_csv(tmp_path / "panel.csv")
    command = ["forecast", str(tmp_path / "panel.csv"), "--target", "target", "--factors", "1"]
    page = tmp_path / "page.html"
    assert not main([*command, "--bands", "--format", "json", "--report", str(page)])
    output = json.loads(capsys.readouterr().out)
    expected = fit.supervision_interval(method="delta").iloc[0]
    assert output["supervision_interval"][0]["upper"] == pytest.approx(expected["upper"], rel=1e-3)
    assert output["supervision_test"][0]["df"] == 3
    assert page.read_text().count("factors and targets are independent") == 1
    fit.save(tmp_path / "fit.ssf")
    assert not main(
        [*command[:2], "--load", str(tmp_path / "fit.ssf"), "--bands", "--format", "json"]
    )
    loaded = json.loads(capsys.readouterr().out)
    assert loaded["supervision_interval"][0]["upper"] == pytest.approx(expected["upper"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")
def test_free_factors_of_fred_qd_reach_the_higher_maximum_and_both_can_be_tested(data_dir):
    """From principal components an anchor ends with almost no loading, at a lower maximum."""
    vintages = ssf.read_vintages(data_dir / "vintages/fred_qd_2019_to_2021.zip")
    panel = vintages["2021-12"].between("1960-03", "2019-12")
    model = ssf.SupervisedFactor(2, loadings="free")
    first = model.fit(panel, "GDPC1")
    best = model.fit(panel, "GDPC1", starts=2)
    assert best.converged and best.loglik > first.loglik + 200
    assert best.maxima["count"].tolist() == [1, 1]
    assert first.supervision_test().p_value < 1e-6

    growth = panel.stationary()["GDPC1"].to_numpy()
    alone = sm.tsa.SARIMAX(
        (growth - growth.mean()) / growth.std(ddof=1), order=(1, 0, 0), trend="c"
    )
    null = ssf.DynamicFactor(2).fit(panel.drop("GDPC1")).loglik + alone.fit(disp=0).llf
    # That factor model has no means, which matter little for standardised series.
    assert best.supervision_test().statistic == pytest.approx(2 * (best.loglik - null), abs=0.5)
