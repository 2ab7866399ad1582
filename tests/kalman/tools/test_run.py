"""The joint law in a span of rows, from a kept run of the filter, against the dense oracle."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.errors import PrecisionWarning
from ssfactor.gaussian import JointNormal
from tests import oracle

ROWS = np.array([0, 1, 4, 6, 7, 8, 10])
SAMPLE = 8
ALL = ("design", "obs_intercept", "transition", "state_intercept", "state_cov")
moments = jit(kalman.JointLaw.moments)


def law_of(system, y, rows):
    """Of the first series' cells, in the shortest span that has them."""
    run = kalman.FilterRun(system, kalman.Observations.of(y))
    span = kalman.Span.of(rows[0], rows[-1] + 1, run.last)
    weights = np.eye(span.length)[rows - span.since, :, None]
    return JointNormal(*jax.device_get(moments(run.law(span, np.array([0])), weights)))


def check(case, system=None, rows=ROWS):
    """The last periods of the case lie after the sample. Returns which cells are identified."""
    case.y[rows, 0] = case.y[SAMPLE:] = np.nan
    joint = oracle.Joint(case)
    mean, cov, flat = joint.given(SAMPLE)[1](joint.observations[rows, 0])
    system = system or case.system()
    law = law_of(system, case.y[:SAMPLE], rows)
    known = np.diag(flat) < 1e-18
    assert law.identified.tolist() == known.tolist()
    assert_allclose(law.mean[known], mean[known], atol=1e-8)
    assert_allclose(law.cov[np.ix_(known, known)], cov[np.ix_(known, known)], atol=1e-8)
    return known


@pytest.mark.parametrize(
    "structure",
    [
        {"start": "stationary"},
        {"varying": (*ALL, "obs_var"), "missing": 0.2},
        {"varying": ("obs_cov",), "obs_rank": 3},
        {"start": "diffuse", "blank_rows": (0,), "sparse_rows": (1, 2)},
        {"state_rank": 1, "zero_variances": (0, 1), "diffuse": (1,)},
    ],
    ids=["plain", "varying", "correlated", "diffuse", "singular"],
)
def test_cells_in_the_sample_and_after_it(structure):
    for seed in range(4):
        for rows in (ROWS, ROWS[3:]):
            case = oracle.random_case(seed, n_periods=11, n_series=3, **structure)
            assert check(case, rows=rows).all()


def test_only_the_cells_that_the_data_leave_open_are_unidentified():
    # In a mixture of the states, so that no zero gives the answer away.
    for seed in range(6):
        rng = np.random.default_rng(seed)
        mix = rng.normal(size=(3, 3)) * 10.0 ** rng.integers(-1, 2, (3, 1))
        back = np.linalg.inv(mix)
        arrays = {
            "design": np.eye(1, 3) @ back,
            "obs_var": np.ones(1),
            "transition": mix @ np.roll(np.eye(3), 1, 1) @ back,
            "state_cov": 0.1 * mix @ mix.T,
        }
        case = oracle.Case(arrays, rng.normal(size=(11, 1)), diffuse=(0, 1, 2))
        assert check(case).tolist() == (ROWS % 3 != 1).tolist()


def test_the_structured_path_gives_the_state_after_the_data():
    rng = np.random.default_rng(0)
    moving, shocks = np.array([[0.5, 0.2], [0.1, 0.3]]), np.diag([1.0, 0.5])
    arrays = {
        "design": rng.normal(size=(11, 2, 4)),
        "obs_var": np.ones(2),
        "transition": block_diag(np.eye(2), moving),
        "state_cov": block_diag(np.zeros((2, 2)), shocks),
    }
    case = oracle.Case(arrays, rng.normal(size=(11, 2)), diffuse=(0, 1))
    blocks = kalman.BlockDiagonal
    system = case.system().replace(
        transition=blocks(blocks.identity(2), moving), state_cov=blocks(blocks.zeros(2), shocks)
    )
    assert kalman.choose_method(system) == "structured"
    for blank in (SAMPLE, 6):
        case.y[blank:] = np.nan
        assert check(replace(case, y=case.y.copy()), system, np.array([blank, 9, 10])).all()


@pytest.mark.parametrize("last", ["the square of the year", "a dummy for the last period"])
def test_a_forecast_by_blocks_gives_way_when_it_loses_its_digits(last):
    years, y = np.arange(42) / 12, np.random.default_rng(0).normal(size=(42, 1))
    is_square, y[40:] = "square" in last, np.nan
    regressors = np.c_[years**0, years + 2000, (years + 2000) ** 2 if is_square else years > 3.4]
    system = kalman.StateSpace(
        design=regressors[:, None],
        obs_var=np.ones(1),
        transition=kalman.BlockDiagonal.identity(3),
        state_cov=kalman.BlockDiagonal.zeros(3),
        initial=kalman.Initial.diffuse(),
    )
    law = law_of(system, y, np.array([40, 41]))
    expected = np.polyval(np.polyfit(years[:40], y[:40, 0], 1 + is_square), years[40])
    assert_allclose(law.mean[0], expected, rtol=1e-6)
    assert law.identified.tolist() == [True, is_square]


@pytest.mark.parametrize("gap", [1, 20])
def test_a_gap_in_a_badly_conditioned_regression_has_its_mean_or_a_warning(gap):
    years, y = np.arange(32) / 12, np.random.default_rng(0).normal(size=(32, 1))
    rows = np.array([gap, 31])
    y[rows] = np.nan
    system = kalman.StateSpace(
        design=np.vander(years + 2000, 3)[:, None],
        obs_var=np.ones(1),
        transition=np.eye(3),
        state_cov=np.zeros((3, 3)),
        initial=kalman.Initial.diffuse(),
    )
    seen = np.isfinite(y[:, 0])
    with pytest.warns(PrecisionWarning, match="variances"):
        law = law_of(system, y, rows)
    expected = np.polyval(np.polyfit(years[seen], y[seen, 0], 2), years[rows])
    assert law.identified.all()
    assert_allclose(law.mean, expected, atol=1e-6)

    centred = np.vander(years, 3)
    with warnings.catch_warnings(action="error"):
        law = law_of(system.replace(design=centred[:, None]), y, rows)
    spread = centred[rows] @ np.linalg.pinv(centred[seen])
    assert_allclose(law.cov, np.eye(2) + spread @ spread.T)
