"""Restrictions, tests, intervals and several starts serve every model."""

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from ssfactor.simulation import supervised_panel

matplotlib.use("agg")
pytestmark = pytest.mark.slow

DATA = supervised_panel(200, 8, 1, 0, loadings="random").data
DATA.iloc[30, 2] = np.nan
CASES = {
    "supervised": (ssf.SupervisedFactor(1, "free"), "transition[target, target(-1)]"),
    "dynamic": (ssf.DynamicFactor(1, error_lags=1), "persistence[x2]"),
    "adaptive dynamic": (ssf.DynamicFactor(1, adaptive=True), "transition[factor_1, factor_1(-1)]"),
    "time-varying": (ssf.TimeVaryingFactor(1, ssf.RandomWalk()), "obs_var[x3]"),
    "reduced rank": (ssf.ReducedRank(1), "error_transition[target, target(-1)]"),
    "adaptive": (ssf.AdaptiveFactor(1), "coefficients[target, target(-1)]"),
}


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_one_standard_error_away_each_statistic_is_near_one(case, tmp_path):
    model, name = CASES[case]
    fit = model.fit(DATA, "target")
    estimate, sd = fit.inference(parameters=name).iloc[0, :2]
    fixed = {name: estimate + sd}
    less = model.fit(DATA, "target", fixed=fixed)
    assert less.converged and less.params[name] == estimate + sd
    assert less.n_params == fit.n_params - 1 and less.inference().loc[name, "note"] == "fixed"
    assert fit.wald_test(fixed).statistic == pytest.approx(1, rel=1e-3)
    drawn = fit.interval(lambda p: p[name], "bootstrap", draws=60)
    assert drawn["std_error"].item() == pytest.approx(sd, rel=0.35)
    less.save(tmp_path / "fit.ssf")
    assert ssf.load(tmp_path / "fit.ssf").fixed == fixed
    if case == "adaptive":
        with pytest.raises(ssf.InputError, match="not at a maximum"):
            fit.lr_test(less)
        with pytest.raises(ssf.InputError, match="neither `starts`"):
            model.fit(DATA, "target", starts=3)
        band = fit.supervision_interval(draws=40)
        assert ((band["lower"] < band["ratio"]) & (band["ratio"] < band["upper"])).all()
        return
    assert fit.lr_test(less).statistic == pytest.approx(1, abs=0.2)
    many = model.fit(DATA, "target", starts=3)
    assert many.loglik > fit.loglik - 1e-4 and many.maxima["count"].sum() % 3 == 0


def test_a_restricted_adaptive_fit_is_its_posterior_given_the_restrictions():
    model = ssf.AdaptiveFactor(1)
    fit = model.fit(DATA, "target")
    first, second = fit.params.index[:2]
    tied = model.fit(DATA, "target", fixed={first: second})
    cov = fit.cov_params().fillna(0)
    along = cov[first] - cov[second]
    variance = along[first] - along[second]
    expected = fit.params - along * (fit.params[first] - fit.params[second]) / variance
    assert_allclose(tied.params, expected, atol=1e-8)
    assert_allclose(tied.cov_params().fillna(0), cov - np.outer(along, along) / variance, atol=1e-9)


def test_loadings_have_the_intervals_of_their_parameters():
    model = ssf.DynamicFactor(2)
    fit = model.fit(supervised_panel(200, 12, 2, 0, loadings="random").data)
    table, own = fit.loadings_interval().loc["factor_2"], fit.inference(parameters="loadings")[1::2]
    assert_allclose(table["std_error"], own["std_error"].fillna(0), rtol=1e-5)
    anchor = table.index[table["estimate"] == 1][0]
    with pytest.raises(ssf.InputError, match=r"holds .* at 1, to identify"):
        model.fit(fit.sample.panel, start=fit, fixed={f"loadings[{anchor}, factor_2]": 0})
    assert len(fit.plot_loadings(coverage=0.9).axes[0].collections) == 2
    assert len(fit.plot_impulse_responses("x1", 6).axes[0].collections) == 2
