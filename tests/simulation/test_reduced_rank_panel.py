import numpy as np
import pytest

from ssfactor.errors import InputError
from ssfactor.simulation import reduced_rank_panel


def autoregression(path):
    slopes = np.linalg.lstsq(path[:-1], path[1:])[0]
    return slopes.T, np.cov(path[1:] - path[:-1] @ slopes, rowvar=False)


@pytest.mark.parametrize("design", ["random_walk", "ar", "break", "partial"])
def test_the_truth_explains_the_next_targets_up_to_var_errors(design):
    truth = reduced_rank_panel(design, 20_000, 4)
    x, y = (truth.data[names].to_numpy() for names in (truth.predictors, truth.targets))
    signal = (truth.weights @ truth.loadings @ x[:, :, None])[..., 0]
    transition, cov = autoregression(y[1:] - signal[:-1])
    np.testing.assert_allclose(transition, truth.error_transition, atol=0.05)
    np.testing.assert_allclose(cov, truth.error_cov, atol=0.05)
    np.testing.assert_allclose(autoregression(x), [0.5 * np.eye(4), np.eye(4)], atol=0.05)


@pytest.mark.parametrize(("design", "persistence"), [("random_walk", 1), ("ar", 0.9)])
def test_loadings_start_at_zero_and_follow_their_law(design, persistence):
    path = reduced_rank_panel(design, 20_000, 2).loadings.reshape(-1, 4)
    transition, cov = autoregression(path)
    assert not path[0].any()
    np.testing.assert_allclose(transition, persistence * np.eye(4), atol=0.02)
    np.testing.assert_allclose(1000 * cov, np.eye(4), atol=0.05)


def test_the_break_comes_halfway_through_the_pairs():
    loadings = reduced_rank_panel("break", 251).loadings
    assert (loadings[:124] == -1).all()
    assert (loadings[124:] == 1).all()


def test_only_the_later_predictors_move_in_the_partial_design():
    loadings = reduced_rank_panel("partial").loadings
    assert not loadings[..., :5].any()
    assert loadings[1:, :, 5:].all()


def test_the_seed_decides_the_draw():
    first, again, other = (reduced_rank_panel(seed=seed).data for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("name", "value"), [("design", "walk"), ("n_periods", 1), ("n_predictors", 1), ("seed", -1)]
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=name):
        reduced_rank_panel(**{name: value})
