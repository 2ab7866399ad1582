import numpy as np
import pytest

from ssfactor.errors import InputError
from ssfactor.simulation._measures import subspace_angle, trace_r_squared


def test_trace_r_squared_is_that_of_a_regression():
    rng = np.random.default_rng(0)
    true, estimated = rng.normal(size=(30, 3)), rng.normal(size=(30, 2))
    unexplained = np.linalg.lstsq(true, estimated)[1].sum()
    assert trace_r_squared(true, estimated) == pytest.approx(1 - unexplained / (estimated**2).sum())
    assert trace_r_squared(true, true @ rng.normal(size=(3, 3))) == pytest.approx(1)


def test_angle_of_planes_that_share_a_line():
    tilted = np.array([[1, 0], [0, np.cos(0.3)], [0, np.sin(0.3)]]) @ [[2, 1], [-1, 3]]
    assert subspace_angle(np.eye(3)[:, :2], tilted) == pytest.approx(0.3)
    assert subspace_angle([1, 0], [-1, 1]) == pytest.approx(np.pi / 4)


@pytest.mark.parametrize("measure", [trace_r_squared, subspace_angle])
@pytest.mark.parametrize("bad", [[1, 2], [0, 0, 0], [1, np.nan, 2]])
def test_bad_input(measure, bad):
    with pytest.raises(InputError):
        measure([1, 2, 3], bad)
