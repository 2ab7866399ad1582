from itertools import islice

import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge

from ssfactor.errors import ConvergenceWarning, DataWarning, InputError
from ssfactor.estimation import quantile_regression
from ssfactor.factors import SparseRobustFactors
from ssfactor.factors._sparse_problem import Point, Problem, spread_of
from ssfactor.factors._sparse_steps import lasso, normal_equations, ridge
from ssfactor.simulation import sparse_panel, subspace_angle

LOSSES = ["l2", "l1", "tukey"]


def with_gaps(design="normal", seed=0):
    data = sparse_panel(design, 80, 60, seed).data
    return data.mask(np.random.default_rng(seed).random(data.shape) < 0.1)


def test_steps_match_scikit_learn():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((50, 4)) + rng.standard_normal((50, 1))
    y, weights = rng.standard_normal((6, 50)) + design[:, 0], rng.random((6, 50))
    equations, start = normal_equations(y, design, weights), np.zeros((6, 4))
    sparse, shrunk = lasso(*equations, 50 * 0.05, start, 500), ridge(*equations, 1.0, start)
    assert (sparse == 0).any()
    for j, root in enumerate(np.sqrt(weights)):
        data = design * root[:, None], y[j] * root
        peer = Lasso(0.05, fit_intercept=False, tol=1e-13).fit(*data).coef_
        np.testing.assert_allclose(sparse[j], peer, rtol=1e-8)
        np.testing.assert_allclose(shrunk[j], Ridge(1, fit_intercept=False).fit(*data).coef_)


@pytest.mark.parametrize("penalty", [0.0, 0.02])
@pytest.mark.parametrize("loss", LOSSES)
def test_every_iteration_lowers_the_objective_at_fixed_scales(loss, penalty):
    for seed in range(3):
        values, rng = with_gaps("heavy_tails", seed).to_numpy(), np.random.default_rng(seed)
        start = Point(rng.standard_normal((80, 3)), rng.standard_normal((60, 3)))
        steps = Problem(values, loss, penalty, spread_of(values)).descend(start)
        falls = [(before - after) / before for _, before, after in islice(steps, 40)]
        assert min(falls) > -1e-13
        assert falls[0] > 0.01


@pytest.mark.parametrize("loss", LOSSES)
def test_objective_is_the_papers_and_transform_recovers_the_factors(loss):
    data = with_gaps()
    fit = SparseRobustFactors(2, loss, 0.02, tolerance=1e-9).fit(data)
    residuals = fit.residuals
    mad = 1.482602218 * residuals.abs().median()
    biweight = mad**2 * (1 - (1 - (residuals / mad / 3.4437).clip(-1, 1) ** 2) ** 3)
    cells = {"l2": residuals**2, "l1": residuals.abs(), "tukey": biweight}[loss]
    penalties = 0.02 * np.abs(fit.loadings.values).sum() + (fit.factors.values**2).sum() / 160
    assert fit.objective == pytest.approx(np.nansum(cells) / 160 + penalties)
    np.testing.assert_allclose(fit.transform(data), fit.factors, atol=0.01)
    np.testing.assert_allclose(fit.transform(data[:5]), fit.transform(data)[:5], atol=1e-9)


def test_l1_loadings_come_within_the_rounded_corner_of_the_exact_lad_lasso():
    fit = SparseRobustFactors(2, "l1", 0.1).fit(sparse_panel("heavy_tails").data)
    design = np.vstack([fit.factors, 2 * 100 * 0.1 * np.eye(2)])
    for name, loadings in fit.loadings[::5].iterrows():
        y = np.append(fit.scaled[name], [0, 0])
        exact = np.abs(quantile_regression(design, y).residuals).sum()
        assert np.abs(y - design @ loadings.values).sum() == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize("shape", [(60, 30), (30, 60)])
def test_plain_l2_is_principal_components(shape):
    fit = SparseRobustFactors(3).fit(sparse_panel("normal", *shape).data)
    left = np.linalg.svd(fit.scaled)[0][:, :3]
    np.testing.assert_allclose(np.abs(left.T @ fit.factors), shape[0] ** 0.5 * np.eye(3), atol=1e-8)


def test_robust_losses_survive_outliers_that_ruin_least_squares():
    panel = sparse_panel("vertical_outliers")
    l2, l1, tukey = (
        subspace_angle(panel.factors, SparseRobustFactors(2, loss).fit(panel.data).factors)
        for loss in LOSSES
    )
    assert max(l1, tukey) < 0.4 < 1 < l2


def test_ic2_and_bic_together_find_two_sparse_factors():
    fit = SparseRobustFactors("ic2", penalty="bic", max_factors=3).fit(sparse_panel().data)
    loaded = (fit.loadings != 0).any(axis=1)
    assert fit.n_factors == 2
    assert loaded[:40].all()
    assert not loaded[40:].all()


def test_bic_chooses_the_least_of_its_candidates():
    fit = SparseRobustFactors("bic", penalty="bic", max_factors=3).fit(sparse_panel().data)
    bic = np.log((fit.residuals**2).mean()).sum()
    bic += np.count_nonzero(fit.loadings) * np.log(100) / 100
    assert len(fit.criteria) == 15
    assert fit.criteria["bic"].min() == pytest.approx(bic)


def test_a_start_from_the_last_window_saves_iterations():
    data, model = sparse_panel(n_periods=101).data, SparseRobustFactors(2, penalty=0.1)
    warm, cold = model.fit(data[1:], start=model.fit(data[:-1])), model.fit(data[1:])
    assert warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)


@pytest.mark.parametrize("penalty", [0.0, 0.01])
@pytest.mark.parametrize("loss", LOSSES)
def test_an_exact_fit_and_an_empty_period_give_finite_answers(loss, penalty):
    panel = sparse_panel()
    values = panel.factors @ panel.loadings[:40].T
    values[7] = np.nan
    fit = SparseRobustFactors(2, loss, penalty, scale=None).fit(values)
    assert fit.converged
    np.testing.assert_allclose(fit.factors.iloc[7], 0, atol=1e-12)
    assert np.isfinite(fit.factors.values).all()
    assert penalty or np.nanmax(np.abs(fit.residuals)) < 1e-6


def test_trouble_is_reported():
    data = sparse_panel().data
    with pytest.warns(ConvergenceWarning):
        assert not SparseRobustFactors(2, "l1", max_iterations=2).fit(data).converged
    with pytest.warns(DataWarning, match="2 of the factors"):
        SparseRobustFactors(2, "tukey", 50).fit(data)
    with pytest.raises(InputError, match="'dummy'"):
        SparseRobustFactors(2, "tukey").fit(data.assign(dummy=1.0 * (data.x1 > 2)))
    for name, values in {"penalty": [-1, [], "aic", np.nan], "loss": ["l3"], "scale": [1]}.items():
        for value in values:
            with pytest.raises(InputError, match=name):
                SparseRobustFactors(2, **{name: value})


def test_the_mean_absolute_deviation_scales_a_series_that_mostly_repeats():
    data = sparse_panel("heavy_tails", 40, 20).data
    data.iloc[:30, 0], data.iloc[3, 1] = 1.0, np.nan
    centred = data - np.nanmedian(data, axis=0)
    model = SparseRobustFactors(2, "l1", scale="mean_ad", tolerance=0.01)
    np.testing.assert_allclose(model.fit(data).scaled, centred / np.nanmean(abs(centred), axis=0))
    with pytest.raises(InputError, match="'x1' is constant"):
        model.fit(data.assign(x1=1.0))
