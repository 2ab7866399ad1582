import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.models.supervised import _loadings
from ssfactor.simulation import supervised_panel

DATA = supervised_panel(60, 12, loadings="random").data


def loadings(source, data=DATA):
    return ssf.SupervisedFactor(2, loadings=source).likelihood(data, "target").structure.loadings


def test_an_estimators_loadings_are_in_standard_deviations_with_mean_square_one():
    estimator, predictors = ssf.LADFactors(2, scale="mad"), DATA.drop(columns="target")
    fit = estimator.fit(predictors)
    expected = fit.loadings.mul(fit.scaling.sd / predictors.std(), axis=0)
    np.testing.assert_allclose(
        loadings(estimator), expected / np.sqrt((expected**2).mean()), atol=1e-6
    )


def test_pca_means_principal_components_even_with_gaps():
    gappy = DATA.copy()
    gappy.iloc[:20, 0] = np.nan
    for data in (DATA, gappy):
        expected = ssf.PrincipalComponents(2).fit(data.drop(columns="target")).loadings
        np.testing.assert_allclose(loadings("pca", data), expected, atol=1e-6)


def test_the_numbers_of_factors_must_agree():
    with pytest.raises(ssf.InputError, match="needs n_factors=2, not 3"):
        loadings(ssf.PrincipalComponents(3))


@pytest.mark.slow
def test_estimated_loadings_count_in_the_criteria():
    given = ssf.SupervisedFactor(2, loadings("pca")).fit(DATA, "target")
    for source in ("pca", ssf.PrincipalComponents(2)):
        fit = ssf.SupervisedFactor(2, source).fit(DATA, "target")
        assert fit.n_params - given.n_params == (12 - 2) * 2
        assert fit.aic - given.aic == pytest.approx(40, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["pca", "free"])
def test_a_refit_whose_factors_change_sign_or_anchor_is_a_point_of_the_likelihood(
    source, monkeypatch
):
    model, components = ssf.SupervisedFactor(2, source), _loadings.principal_loadings
    with monkeypatch.context() as patch:
        patch.setattr(_loadings, "principal_loadings", lambda *given: components(*given) * [1, -1])
        patch.setattr(_loadings, "anchors_first", lambda _: np.roll(np.arange(12), 2))
        earlier = model.fit(DATA, "target")
    fit = model.fit(DATA, "target", start=earlier)
    assert not np.allclose(fit.loadings(), earlier.loadings(), atol=0.1)
    with jax.enable_x64():
        assert model.likelihood(DATA, "target")(fit.maximum.raw) == pytest.approx(fit.loglik)
    assert fit.converged and fit.loglik == pytest.approx(earlier.loglik, abs=1e-4)
