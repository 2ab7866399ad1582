import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.models.dynamic_factor._bridges import chosen_bridges
from tests.panels import with_gdp

NOWCAST = ssf.DynamicFactor(2, error_lags=1, adaptive=True)


def test_a_true_source_is_found_and_a_false_one_seldom():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        given, candidates = rng.normal(size=(120, 2)), rng.normal(size=(120, 100))
        values = given.sum(1) + 0.7 * candidates[:, 0] + rng.normal(size=120)
        found.append(chosen_bridges(values, given, candidates))
    found = np.array(found)
    assert abs(found[:, 0].mean() - 0.7) < 0.03
    assert found[:, 1:].any(1).mean() < 0.05


@pytest.mark.parametrize(("count", "size"), [(1, 30), (2, 8), (3, 5), (6, 4), (4, 50)])
def test_a_few_extreme_periods_make_no_bridge(count, size):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(50):
        given = rng.normal(size=(120, 2))
        candidates = rng.normal(size=(120, 100))
        values = given.sum(1) + rng.normal(size=120)
        crisis = size * rng.choice([-1, 1], count)
        values[:count] += crisis
        candidates[:count, 1] += crisis
        found.append(chosen_bridges(values, given, candidates)[1])
    assert np.count_nonzero(found) <= 2


def test_a_chance_bridge_does_not_stand_in_the_way_of_a_true_one():
    rng = np.random.default_rng(0)
    candidates = rng.normal(size=(120, 100))
    values = candidates[:, 0] + 0.7 * rng.normal(size=120)
    values[:3] += 7
    candidates[:3, 1] += 30
    assert np.flatnonzero(chosen_bridges(values, np.ones((120, 1)), candidates)).tolist() == [0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
def test_since_1995_consumption_enters_gdp_and_no_price_enters_investment(data_dir):
    monthly, quarterly = (
        ssf.read_vintages(data_dir / "vintages" / f"fred_{kind}_2019_to_2021.zip")["2021-12"]
        for kind in ("md", "qd")
    )
    sources = {}
    for name in ("GDPC1", "GPDIC1"):
        panel = ssf.join(monthly, quarterly.select(name)).between("1995-01")
        cells = NOWCAST.problem(NOWCAST.sample(panel)).structure.sources
        sources[name] = [panel.names[cell] for cell in cells]
    assert sources["GDPC1"] == ["DPCERA3M086SBEA"]
    assert "CPITRNSL" not in sources["GPDIC1"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.ConvergenceWarning")
def test_small_nowcast():
    """In several of these, the variance of the slow series' own error is zero at the maximum."""
    variances = []
    for seed in range(8):
        fit = NOWCAST.fit(with_gdp(48, 3, seed), "gdp")
        assert abs(fit.nowcast(units="annualized")["mean"].iloc[0]) < 10
        assert fit.outliers().empty
        variances.append(fit.params["obs_var[gdp]"])
    assert min(variances) == 0
