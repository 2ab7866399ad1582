import jax
import numpy as np

import ssfactor as ssf
from ssfactor.models.results import _draws
from tests import oracle


def test_batches_change_no_draw(monkeypatch):
    case = oracle.random_case(0, missing=0.1)
    system, data = case.system(), ssf.kalman.Observations.of(case.y)
    monkeypatch.setattr(_draws, "_NORMALS", 2 * 8 * 9)  # two draws
    with jax.enable_x64():
        wanted = ssf.simulation_smoother(system, data, jax.random.split(jax.random.key(3), 5))
    np.testing.assert_allclose(_draws.draw_states(system, data, 5, 3), wanted, atol=1e-12)
