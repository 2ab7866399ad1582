"""Several starts, maxima on a boundary, and the optimiser's options."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from examples._hard_likelihoods import yield_curve
from ssfactor.estimation import Maximum, constrained, reflected
from ssfactor.models.frame._exploring import chosen_among
from ssfactor.simulation import reduced_rank_panel, supervised_panel
from tests.models.results import small

WAVE = small.dated(np.sin(2.0 * np.arange(12)) + np.random.default_rng(0).normal(0, 0.3, 12), "y")


def wave(params, periods):
    return ssf.StateSpace(
        design=jnp.zeros((1, 1)),
        obs_var=params["noise"][None],
        obs_intercept=jnp.sin(params["frequency"] * periods.row)[:, None],
        transition=jnp.zeros((1, 1)),
        state_cov=jnp.eye(1),
        initial=ssf.Initial.stationary(),
    )


WAVES = ssf.StateSpaceModel(
    wave, {"frequency": ssf.Interval(0.4, 0, np.pi), "noise": ssf.Positive(1.0)}
)


def test_the_maxima_are_those_of_a_grid():
    grid = np.linspace(0, np.pi, 100_001)
    errors = WAVE["y"].to_numpy() - np.sin(np.outer(grid, np.arange(12)))
    profile = -6 * (np.log(2 * np.pi * np.mean(errors**2, axis=1)) + 1)
    padded = np.pad(profile, 1, constant_values=-np.inf)
    peaks = profile[(profile > padded[:-2]) & (profile > padded[2:])]
    one, many = WAVES.fit(WAVE, starts=1), WAVES.fit(WAVE, starts=24)
    table = many.maxima
    assert one.loglik < profile.max() - 5 and one.maxima["count"].tolist() == [1]
    assert many.loglik == table["loglik"][0] == pytest.approx(profile.max(), abs=1e-5)
    assert table["frequency"][0] == many.params["frequency"]
    assert table["count"].sum() == 24 and len(table) > 2 and table["loglik"].is_monotonic_decreasing
    assert all(np.abs(peaks - value).min() < 1e-3 for value in table["loglik"])
    assert WAVES.fit(WAVE).loglik >= one.loglik


def test_the_options_reach_the_optimiser():
    plain = WAVES.fit(WAVE, search=False)
    assert plain.maximum.evaluations < 100 < WAVES.fit(WAVE, starts=1).maximum.evaluations
    assert (
        WAVES.fit(WAVE, search=False, tolerance=10.0).maximum.iterations < plain.maximum.iterations
    )
    with pytest.raises(TypeError, match=r"'memroy'\. The optimiser's options are"):
        WAVES.fit(WAVE, memroy=3)
    for options in ({"memory": 0}, {"starts": 0}, {"starts": 10**6}):
        with pytest.raises(ssf.InputError, match=next(iter(options))):
            WAVES.fit(WAVE, **options)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_nelson_siegel_has_a_higher_maximum(data_dir):
    model, yields = yield_curve(ssf.read_panel(data_dir / "fred_md_2023_subset.csv"))
    fit = model.fit(yields, starts=16)
    assert fit.converged and fit.loglik > 82.6
    assert (fit.maxima["loglik"] - 61.23).abs().min() < 0.01


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_users_model_of_800_parameters_converges():
    rng, (periods, series) = np.random.default_rng(0), (300, 200)
    loadings = rng.normal(size=(series, 2))
    loadings[:2] = [[1, 0], [0.3, 1]]
    rho = rng.uniform(0, 0.7, series)
    factors, errors = np.zeros((periods, 2)), np.zeros((periods, series))
    for t in range(1, periods):
        factors[t] = [0.8, 0.4] * factors[t - 1] + rng.normal(size=2)
        errors[t] = rho * errors[t - 1] + rng.normal(size=series)
    y = factors @ loadings.T + errors

    def build(p):
        return ssf.StateSpace(
            design=jnp.c_[p["loadings"], -p["rho"][:, None] * p["loadings"]],
            obs_intercept=p["rho"] * y[:-1],
            obs_var=p["noise"],
            transition=jnp.eye(4, k=-2).at[:2, :2].set(jnp.diag(p["phi"])),
            state_cov=jnp.diag(jnp.array([1.0, 1, 0, 0])),
            initial=ssf.Initial.stationary(),
            exact=(),
        )

    _, sizes, directions = np.linalg.svd(y, full_matrices=False)
    start = {
        "loadings": 0.7 * directions[:2].T * sizes[:2] / periods**0.5,
        "rho": ssf.Interval(np.full(series, 0.3), -1, 1),
        "noise": ssf.Positive(np.ones(series)),
        "phi": ssf.Interval(np.array([0.6, 0.5]), -1, 1),
    }
    assert ssf.StateSpaceModel(build, start).fit(y[1:]).converged


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_mean_reverting_loadings_reach_the_random_walk():
    panel = reduced_rank_panel("random_walk", 200, 4, 2)
    fit, walk = (
        ssf.ReducedRank(2, dynamics=law).fit(
            panel.data, panel.targets, predictors=panel.predictors, outcome="point"
        )
        for law in (ssf.MeanReverting(), ssf.RandomWalk())
    )
    assert fit.converged and fit.params["loading_persistence"] == 1
    assert fit.on_boundary == ["loading_persistence"]
    assert fit.inference().loc["loading_persistence", "note"] == "on a boundary"
    assert fit.loglik == pytest.approx(walk.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.forecast()["sd"], walk.forecast()["sd"], rtol=1e-3)


def test_a_reflection_is_the_var_on_the_other_side_of_zero():
    """The autocovariances are L R L', whatever the signs of L's diagonal."""
    start = ssf.StableVAR(np.random.default_rng(0).uniform(-0.3, 0.3, (2, 3, 3)), np.eye(3) + 0.5)
    logs = start.marginal.raw - 20.0 * (np.arange(6) == 1)
    collapsed = jax.tree.unflatten(jax.tree.structure(start), [start.raw, logs])
    other = reflected(collapsed, start)
    with jax.enable_x64():
        root, crossed = (np.array(x.marginal.cholesky) for x in (start, collapsed))
    crossed[1, 1] = -np.exp(other.marginal.raw[1])
    change = np.kron(np.eye(2), crossed @ np.linalg.inv(root))
    expected = change @ constrained(start).stationary_cov @ change.T
    np.testing.assert_allclose(constrained(other).stationary_cov, expected, atol=1e-12)


@pytest.mark.parametrize("seed", [9, 13, 23])
def test_a_factor_whose_variance_collapses_on_the_way_comes_back(seed):
    correlation = np.array([[1, 0.1, 0.2], [0.1, 1, 0.5], [0.2, 0.5, 1]])
    data = supervised_panel(289, 60, 2, seed, loadings="random", correlation=correlation).data
    assert ssf.SupervisedFactor(2).fit(data, "target").converged


@pytest.mark.parametrize(
    ("ends", "asked", "chosen"),
    [
        ([(0, "converged"), (1e-4, "converged")], True, 0),
        ([(0, "converged"), (1, "converged"), (9, "max_iterations")], False, 1),
        ([(0, "max_iterations"), (-5, "converged")], False, 0),
        ([(0, "max_iterations"), (-5, "converged")], True, 1),
        ([(0, "stalled"), (0, "converged")], False, 1),
        ([(0, "stalled"), (9, "line_search_failed")], True, 0),
    ],
)
def test_a_default_fit_never_moves_to_a_lower_maximum(ends, asked, chosen):
    maxima = [Maximum(0, 0, value, ssf.Status(status), 0, 0, None) for value, status in ends]
    assert chosen_among(maxima, asked) is maxima[chosen]


@pytest.mark.slow
def test_the_batch_for_other_devices_finds_the_same_maxima(monkeypatch):
    in_turn = WAVES.fit(WAVE, starts=8, search=False).maxima
    monkeypatch.setattr("ssfactor.models.frame._solver.runs_directly", lambda: False)
    together = WAVES.fit(WAVE, starts=8, search=False).maxima
    np.testing.assert_allclose(together[["loglik", "count"]], in_turn[["loglik", "count"]], 1e-6)
