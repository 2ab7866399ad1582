import numpy as np
import pytest

from ssfactor import InputError
from ssfactor.simulation import correlated_panel, oversampled_panel


def test_the_oversampled_design_has_its_stated_moments():
    panel = oversampled_panel(20_000, (1, 1, 1, 1, 1))
    factors = panel.factors.to_numpy()
    errors = panel.data - factors @ panel.loadings.T
    np.testing.assert_allclose(errors.cov(), np.diag([0.36, 0.64, 0.83, 0.83, 1]), atol=0.03)
    slopes = np.linalg.lstsq(factors[:-1], np.hstack([factors, panel.targets])[1:])[0]
    np.testing.assert_allclose(slopes, [[0.5, 0, 1, 0], [0, 0.5, 0, 1]], atol=0.03)


def test_only_the_correlated_series_errors_are_tied_to_clean_ones():
    panel = correlated_panel(20_000, (2, 1, 1), n_partners=1)
    errors = panel.data - panel.factors.to_numpy() @ panel.loadings.T
    np.testing.assert_allclose(errors.var(), [2, 2, 8, 2], rtol=0.04)
    assert np.argwhere(np.triu(errors.corr().abs(), 1) > 0.03).tolist() == [[0, 3]]
    assert panel.groups.tolist() == ["clean", "clean", "noisy", "correlated"]


@pytest.mark.parametrize("design", [correlated_panel, oversampled_panel])
def test_sizes_are_checked(design):
    with pytest.raises(InputError, match="sizes"):
        design(sizes=(1, 2))
