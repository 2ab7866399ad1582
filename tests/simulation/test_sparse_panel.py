import numpy as np
from scipy import stats

from ssfactor.simulation import sparse_panel


def noise(design):
    panel = sparse_panel(design)
    return (panel.data.to_numpy() - panel.factors @ panel.loadings.T).ravel()


def test_noise_follows_each_design():
    assert stats.kstest(noise("normal"), "norm").pvalue > 0.001
    assert stats.kstest(noise("heavy_tails"), stats.t(2).cdf).pvalue > 0.001
    assert np.isclose(noise("vertical_outliers"), 20).sum() == 1000


def test_bad_leverage_rows_hide_their_factors():
    panel = sparse_panel("bad_leverage")
    np.testing.assert_array_equal(panel.factors[~panel.regular], [[20, 40]] * 10)
    np.testing.assert_array_equal(panel.data[~panel.regular], 0)
    np.testing.assert_array_equal(panel.loadings.T @ panel.loadings, 40 * np.eye(2))
