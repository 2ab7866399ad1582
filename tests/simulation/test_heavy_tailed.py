import numpy as np
import pytest
from scipy import stats

from ssfactor.errors import InputError
from ssfactor.simulation._lad import heavy_tailed_panel


def errors(panel):
    return panel.data.to_numpy() - panel.factors.to_numpy() @ panel.loadings.T


def test_errors_are_student_t_and_the_target_follows_the_factors():
    panel = heavy_tailed_panel(2000, 5, 3, degrees_of_freedom=2)
    assert stats.kstest(errors(panel).ravel(), stats.t(2).cdf).pvalue > 0.01
    assert stats.kstest(panel.next_target - panel.factors.sum(axis=1), "norm").pvalue > 0.01


def test_correlated_errors_are_stationary_from_the_first_period():
    e = errors(heavy_tailed_panel(2, 20000, degrees_of_freedom=None, serial=0.5, cross=1))
    assert e[0].var() == pytest.approx(6 / 0.75, rel=0.05)
    assert np.corrcoef(e)[0, 1] == pytest.approx(0.5, abs=0.03)
    assert np.corrcoef(e[0, 1:], e[0, :-1])[0, 1] == pytest.approx(4 / 6, abs=0.03)


@pytest.mark.parametrize("bad", [{"serial": 1}, {"degrees_of_freedom": 0}, {"cross": np.nan}])
def test_bad_settings(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        heavy_tailed_panel(**bad)
