import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ssfactor.data import Panel, level_forecast, normal_forecast
from ssfactor.errors import InputError

DATES = pd.period_range("2000-01", periods=7, freq="M")
LEVELS = pd.Series([100, 103, 102, 105, 104, 108, 111.0], DATES, name="x")


def stationary(code):
    return Panel(LEVELS.to_frame(), code).stationary()["x"].iloc[3:]


@pytest.mark.parametrize("code", range(1, 8))
def test_a_certain_forecast_undoes_the_code(code):
    table = level_forecast(LEVELS.iloc[:3], code, stationary(code), np.zeros((4, 4)), 0.9)
    for column in ("mean", "lower", "upper"):
        np.testing.assert_allclose(table[column], LEVELS.iloc[3:], rtol=1e-10)
    assert table.index.equals(DATES[3:])


@pytest.mark.parametrize("code", range(1, 8))
def test_moments_and_intervals_match_a_step_by_step_simulation(code):
    cov = 0.03**2 * 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))
    draws = np.random.default_rng(1).multivariate_normal(stationary(code), cov, 200_000)
    step = {
        1: lambda z, a, b: z,
        2: lambda z, a, b: b + z,
        3: lambda z, a, b: 2 * b - a + z,
        4: lambda z, a, b: np.exp(z),
        5: lambda z, a, b: b * np.exp(z),
        6: lambda z, a, b: b * b / a * np.exp(z),
        7: lambda z, a, b: b * (b / a + z),
    }[code]
    path = list(LEVELS.iloc[1:3])
    for z in draws.T:
        path.append(step(z, *path[-2:]))
    paths = np.array(path[2:])
    expected = [paths.mean(1), paths.std(1), *np.quantile(paths, [0.05, 0.95], axis=1)]
    table = level_forecast(LEVELS.iloc[:3], code, stationary(code), cov, 0.9)
    assert np.abs((table.to_numpy().T - expected) / paths.std(1)).max() < 0.05


def test_normal_intervals():
    table = normal_forecast(np.array([1.0]), np.array([2.0]), DATES[:1], 0.8)
    np.testing.assert_allclose(table.iloc[0], [1, 2, *stats.norm.interval(0.8, 1, 2)])
    with pytest.raises(InputError, match="coverage"):
        normal_forecast(np.ones(1), np.ones(1), DATES[:1], 95)


def test_a_level_that_cannot_be_forecast_is_refused():
    with pytest.raises(InputError, match="2000-02, which is missing"):
        level_forecast(LEVELS.iloc[:3].replace(103, np.nan), 6, stationary(6), np.eye(4), 0.9)
    with pytest.raises(InputError, match="not finite from 2000-04"):
        level_forecast(LEVELS.iloc[:3], 5, stationary(5), 1e4 * np.eye(4), 0.9)
