import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssfactor as ssf
from examples.sizes import null_errors, persistent
from ssfactor.models.time_varying._robust_constancy import robust_constancy
from tests.models.dynamics.panel import DATA, LAWS, regression


@pytest.mark.parametrize("errors", ["volatility break", "GARCH", "t(3)", "AR(1)"])
def test_the_robust_test_keeps_its_size(errors):
    rng = np.random.default_rng(0)
    rejected = []
    for seed in range(12):
        factors = persistent(rng, 200, 2, 0.5)
        if errors == "volatility break":
            factors = null_errors(rng, errors, (200, 2))
        values = factors @ rng.normal(size=(2, 60)) + null_errors(rng, errors, (200, 60))
        values[:50, :20] = values[120:125, 20:40] = np.nan
        rejected.append(robust_constancy(values, factors, 99, seed)["p_value"] <= 0.05)
    assert 0.03 < np.mean(rejected) < 0.08


def test_its_statistic_is_hansens_on_quasi_differences():
    from statsmodels.api import OLS

    rng = np.random.default_rng(0)
    factors, y = rng.normal(size=(80, 1)), persistent(rng, 80, 1, 0.5)[:, 0]
    errors = OLS(y, factors).fit().resid
    slope = errors[1:] @ errors[:-1] / (errors @ errors)
    whitening = np.eye(80) - slope * np.eye(80, k=-1)
    whitening[0, 0] = np.sqrt(1 - slope**2)
    peer = OLS(whitening @ y, whitening @ factors).fit()
    scores = peer.model.exog[:, 0] * peer.resid
    found = robust_constancy(y[:, None], 5 * factors, 19, 0)["statistic"].item()
    assert found == pytest.approx(np.mean(np.cumsum(scores) ** 2) / (scores @ scores))


def test_the_joint_test_finds_the_series_that_breaks():
    from statsmodels.stats.multitest import multipletests

    fit = ssf.TimeVaryingFactor(1, ssf.Constant()).fit(DATA)
    found = fit.joint_constancy_test()
    assert found.moving[0] == "x1" and "z" not in found.moving and "'x1'" in repr(found)
    rejected, q_values = multipletests(found.table["p_value"], method="fdr_bh")[:2]
    assert_allclose(found.table["q_value"], q_values)
    assert found.p_value == pytest.approx(q_values.min()) and len(found.moving) == rejected.sum()
    with pytest.raises(ssf.InputError, match="between 0 and 1"):
        fit.joint_constancy_test(5)


@pytest.mark.slow
def test_a_comparison_picks_each_series_law_and_scores_it_out_of_sample():
    found = ssf.compare_dynamics(DATA, LAWS.values(), split="2007-07")
    assert list(found.fits) == ["constant", *LAWS] and found.table["converged"].all()
    best = found.gains("bic").idxmax(axis=1)
    assert list(best[:3]) == ["smooth-transition", "unknown-break", "switching"]
    assert "z" not in best and (found.gains().loc["x0"].idxmax() == "smooth-transition")
    assert found.summary().tables["By law"]["best by bic"].sum() == 7
    assert len(found.plot().axes[0].get_yticklabels()) == 4

    # With constant loadings, the criteria are those of least squares.
    whole, row = found.fits["constant"], found.table.loc["constant"].loc["x4"]
    y, factor = whole.sample.values[:, 4], whole.factors().to_numpy()
    errors = y - factor @ np.linalg.lstsq(factor, y)[0]
    loglik = stats.norm.logpdf(errors, 0, whole.params["obs_var[x4]"] ** 0.5).sum()
    assert_allclose([row["loglik"], row["bic"]], [loglik, 2 * np.log(120) - 2 * loglik], rtol=1e-8)
    assert list(found.table.xs("x4", level="series")["n_params"]) == [2, 5, 4, 5, 5]

    # The scores are a ratio of two densities, at estimates that know no later value.
    later = whole.model.fit(DATA[:90]).append(DATA)
    y, factor = later.sample.values[:, 4], later.factors().to_numpy()
    first, both = (
        regression(y[:end], factor[:end], np.eye(1), later.params["obs_var[x4]"])[0]
        for end in (90, 120)
    )
    assert row["log_score"] == pytest.approx((both - first) / 30)


@pytest.mark.parametrize(
    ("laws", "split", "message"),
    [
        ([ssf.Switching(2), ssf.Switching(3)], None, "Name them in a dict"),
        ([], None, "at least one law"),
        (["switching"], None, "LoadingDynamics"),
        (ssf.RandomWalk(), "2011-01", "within the sample"),
        (ssf.RandomWalk(), "2001-12", "With constant, on the data before 2001-12.*x3"),
    ],
)
def test_a_mistake_in_a_comparison_is_named(laws, split, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.compare_dynamics(DATA, laws, split=split)
