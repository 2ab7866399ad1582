import numpy as np
import pytest
from scipy.optimize import linprog

from ssfactor.factors._weighted_median import lad_slopes


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ties", [False, True])
def test_slopes_match_a_linear_programme(seed, ties):
    rng = np.random.default_rng(seed)
    outcomes, regressor = 2 * rng.standard_t(1, (4, 15)), 2 * rng.normal(size=15)
    if ties:
        outcomes, regressor = outcomes.round(), regressor.round()
    outcomes[rng.random(outcomes.shape) < 0.2 * (seed % 2)] = np.nan
    for row, slope in zip(outcomes, lad_slopes(outcomes, regressor), strict=True):
        y, x = row[~np.isnan(row)], regressor[~np.isnan(row)]
        eye = np.eye(len(y))
        exact = linprog(
            np.r_[0, np.ones(2 * len(y))],
            A_eq=np.c_[x, eye, -eye],
            b_eq=y,
            bounds=[(None, None)] + [(0, None)] * 2 * len(y),
        )
        assert np.abs(y - slope * x).sum() == pytest.approx(exact.fun, rel=1e-10)
        assert ties or slope == pytest.approx(exact.x[0], rel=1e-9)


def test_a_range_of_optimal_slopes_gives_its_middle():
    outcomes = np.array([[1, 2, 4, 9], [1, np.nan, np.nan, 4], [np.nan] * 4])
    assert lad_slopes(outcomes, np.ones(4)).tolist() == [3, 2.5, 0]
    assert lad_slopes(outcomes, np.zeros(4)).tolist() == [0, 0, 0]


def test_weights_that_tie_but_for_rounding_give_the_middle_too():
    weights = np.array([0.1, 0.2, 0.3])
    assert lad_slopes(np.array([[1, 2, 4]]) * weights, weights) == pytest.approx(3)


def test_slopes_of_either_sign_and_any_size_are_put_in_order():
    rng = np.random.default_rng(0)
    outcomes = rng.integers(-1, 2, (200, 5)) * 10.0 ** rng.integers(-300, 300, (200, 5))
    assert (lad_slopes(outcomes, np.ones(5)) == np.median(outcomes, axis=1)).all()
