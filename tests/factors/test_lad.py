import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from ssfactor.errors import ConvergenceWarning, InputError
from ssfactor.factors._lad import LADFactors, sweep
from ssfactor.factors._lad_start import smoothed_factor
from ssfactor.simulation._lad import heavy_tailed_panel
from ssfactor.simulation._measures import trace_r_squared

PANEL = heavy_tailed_panel(80, 40, 2)


@pytest.mark.parametrize("seed", range(4))
def test_each_sweep_lowers_the_objective(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((80, 40)) < 0.1, np.nan, PANEL.data)
    factor, path = rng.normal(size=80), []
    for _ in range(10):
        factor, loadings = sweep(values, factor)
        path.append(np.nanmean(np.abs(values - np.outer(factor, loadings))))
    assert np.diff(path).max() < 1e-14
    assert path[-1] < path[0]


def test_objective_matches_a_general_optimiser_on_the_smoothed_problem():
    panel = heavy_tailed_panel(30, 15)
    values = panel.data.to_numpy()

    def smoothed(point):
        residuals = np.outer(point[:30], point[30:]) - values
        sizes = np.hypot(residuals, 1 / values.size)
        slope = residuals / sizes
        return sizes.sum(), np.r_[slope @ point[30:], point[:30] @ slope]

    truth = np.r_[panel.factors.iloc[:, 0], panel.loadings[:, 0]]
    point = minimize(smoothed, truth, jac=True, method="L-BFGS-B").x
    best = np.abs(np.outer(point[:30], point[30:]) - values).mean()
    assert LADFactors(1, None).fit(values).objective == pytest.approx(best, rel=1e-3)
    assert trace_r_squared(point[:30], smoothed_factor(values)) > 0.99


@pytest.mark.parametrize("shape", [(100, 50), (40, 90)])
def test_cauchy_errors_and_a_wild_cell_leave_the_factor(shape):
    panel = heavy_tailed_panel(*shape, degrees_of_freedom=1)
    panel.data.iloc[3, 4] = 1e9
    fit = LADFactors(1, None).fit(panel.data)
    assert fit.converged
    assert trace_r_squared(panel.factors, fit.factors) > 0.85


@pytest.mark.parametrize("scale", ["sd", "mad", None])
def test_missing_cells_units_and_new_rows(scale):
    data = PANEL.data.mask(np.random.default_rng(0).random((80, 40)) < 0.15)
    fit = LADFactors(2, scale).fit(data)
    assert fit.model.scale == scale
    assert trace_r_squared(PANEL.factors, fit.factors) > 0.8
    assert fit.objective == pytest.approx(np.nanmean(fit.residuals.abs()))
    assert_allclose(np.linalg.norm(fit.loadings, axis=0), 1)
    assert_allclose(fit.transform(data.iloc[-5:]), fit.factors.iloc[-5:], atol=1e-10)
    assert_allclose(LADFactors(2, scale).fit(data * 1e-30).loadings, fit.loadings, atol=1e-4)
    if scale:
        assert_allclose(fit.scaled.median(), 0, atol=1e-12)


def test_criteria_use_squares_and_a_start_keeps_every_candidate():
    model = LADFactors("ic1", max_factors=5)
    fit = model.fit(PANEL.data.iloc[:-1])
    assert fit.n_factors == 2
    assert fit.criteria.loc[2, "misfit"] == pytest.approx((fit.residuals**2).to_numpy().mean())
    assert fit.solution.details["all_loadings"].shape == (40, 5)
    warm, cold = model.fit(PANEL.data, start=fit), model.fit(PANEL.data)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-2)


def test_an_exact_factor_is_found():
    values = PANEL.factors.to_numpy()[:, :1] * PANEL.loadings[:, 0]
    fit = LADFactors("ic1", None).fit(values)
    assert fit.n_factors == 1
    assert fit.objective < 1e-12


def test_failures_are_named():
    with pytest.warns(ConvergenceWarning):
        assert not LADFactors(1, max_iterations=1).fit(PANEL.data).converged
    with pytest.raises(InputError, match="max_iterations"):
        LADFactors(1, max_iterations=0)
    with pytest.raises(InputError, match="factor 2 is zero"):
        LADFactors(2, None).fit(np.outer([1.0, 2, 4, 8, -2], np.ones(4)))
