import numpy as np

from ssfactor.models.dynamic_factor._bridges import chosen_bridges


def test_a_true_source_is_found_and_a_false_one_seldom():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        given, candidates = rng.normal(size=(120, 2)), rng.normal(size=(120, 100))
        values = given.sum(1) + 0.7 * candidates[:, 0] + rng.normal(size=120)
        found.append(chosen_bridges(values, given, candidates))
    found = np.array(found)
    assert abs(found[:, 0].mean() - 0.7) < 0.03
    assert found[:, 1:].any(1).mean() < 0.05
