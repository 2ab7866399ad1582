import numpy as np
import pytest

import ssfactor as ssf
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
