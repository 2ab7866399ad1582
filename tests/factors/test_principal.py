import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

import ssfactor as ssf
from ssfactor.factors import principal_loadings

PC = ssf.PrincipalComponents


def panel(periods=80, series=24, factors=3, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(periods, factors)) @ rng.normal(size=(factors, series))
    values += rng.uniform(0.5, 1, series) * rng.normal(size=values.shape)
    values[rng.random(values.shape) < missing] = np.nan
    return pd.DataFrame(values).add_prefix("x")


def common(fit):
    return (fit.factors @ fit.loadings.T).to_numpy()


@pytest.mark.parametrize("shape", [(80, 24), (20, 60)])
def test_components_match_scikit_learn(shape):
    data = panel(*shape)
    fit, oracle = PC(3).fit(data), PCA(3, svd_solver="full")
    scores = oracle.fit_transform(((data - data.mean()) / data.std()).to_numpy())
    signs, root = np.sign(oracle.components_.sum(1)), np.sqrt(shape[1])
    np.testing.assert_allclose(fit.loadings, oracle.components_.T * signs * root, atol=1e-9)
    np.testing.assert_allclose(fit.factors, scores * signs / root, atol=1e-9)
    assert fit.objective == pytest.approx((fit.residuals.to_numpy() ** 2).mean())


def test_the_iterative_decomposition_of_a_large_panel_agrees(monkeypatch):
    values = panel(110, 150).to_numpy()
    direct = principal_loadings(values, 2)
    monkeypatch.setattr("ssfactor.factors._decomposition._LANCZOS_SIZE", 100)
    np.testing.assert_allclose(principal_loadings(values, 2), direct, atol=1e-9)


def test_ludvigson_and_ngs_own_factors(data_dir):
    theirs = pd.read_csv(data_dir / "ludvigson_ng_2010_factors.csv", index_col=0)
    fit = PC(8).fit(ssf.read_panel(data_dir / "ludvigson_ng_2010.csv").between("1964-03", None))
    # The file holds levels, so its first two rows lack the differences that the authors had.
    ours, theirs = fit.factors, theirs.loc["1964-03":]
    assert np.abs(np.diag(np.corrcoef(ours.T, theirs.T), 8)).min() > 0.999


def test_a_files_first_row_does_not_get_wild_factors(data_dir):
    factors = PC(8).fit(ssf.read_panel(data_dir / "fred_md_2019-10.csv")).factors
    assert (factors.iloc[0].abs() < factors[2:].abs().max()).all()


@pytest.mark.parametrize("seed", range(3))
def test_em_reaches_the_fixed_point_of_the_textbook_iteration(seed):
    fit = PC(3).fit(panel(40, 15, missing=0.15, seed=seed))
    values, fitted = fit.scaled.to_numpy(), 0
    for _ in range(1500):
        left, sizes, right = np.linalg.svd(np.where(np.isnan(values), fitted, values), False)
        fitted = left[:, :3] * sizes[:3] @ right[:3]
    np.testing.assert_allclose(common(fit), fitted, atol=1e-4)
    np.testing.assert_allclose(fit.loadings.T @ fit.loadings / 15, np.eye(3), atol=1e-10)


def test_each_em_iteration_lowers_the_objective_and_a_cap_is_reported():
    data = panel(missing=0.3)
    with pytest.warns(ssf.ConvergenceWarning):
        fits = [PC(3, max_iterations=cap).fit(data) for cap in range(1, 5)]
    assert not any(fit.converged for fit in fits)
    assert (np.diff([fit.objective for fit in fits]) < 0).all()


@pytest.mark.parametrize("settings", [{}, {"weights": np.linspace(0, 2, 24)}])
def test_a_warm_start_is_quicker_and_ends_at_the_same_fit(settings):
    data, model = panel(missing=0.2), PC(3, **settings)
    cold, warm = model.fit(data), model.fit(data, start=model.fit(data[:-1]))
    assert warm.iterations < cold.iterations
    np.testing.assert_allclose(warm.factors, cold.factors, atol=1e-5)


def test_blank_rows_get_zero_thin_rows_shrink_and_thin_series_are_fitted_exactly():
    data = panel()
    data.iloc[5], data.iloc[6, 2:], data.iloc[2:, -1] = np.nan, np.nan, np.nan
    fit = PC(3).fit(data)
    assert fit.converged
    assert np.isfinite(common(fit)).all()
    assert not fit.factors.iloc[5].any()
    # The conditional mean of normal factors given the row's two values.
    cov, loadings = np.diag((fit.factors.drop([5, 6]) ** 2).mean()), fit.loadings.to_numpy()[:2]
    total = loadings @ cov @ loadings.T + fit.objective * np.eye(2)
    expected = cov @ loadings.T @ np.linalg.solve(total, fit.scaled.iloc[6, :2])
    np.testing.assert_allclose(fit.factors.iloc[6], expected)
    assert fit.r_squared.iloc[-1] == pytest.approx(1)
    assert PC(3, weights="inverse_variance").fit(data).weights.iloc[-1] == 0


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize("criterion", ["ic1", "ic2", "ic3", "eigenvalue_ratio"])
def test_criteria_find_the_true_number(criterion, missing):
    # Standardising would make these error variances very unequal, and IC3 then takes too many.
    fit = PC(criterion, scale=None, max_factors=5).fit(panel(100, 60, missing=missing))
    assert fit.n_factors == 3
    assert list(fit.criteria.index) == [1, 2, 3, 4, 5]


def test_criteria_follow_their_formulas():
    fit = PC("ic1").fit(panel())
    roots = np.linalg.svd(fit.scaled, compute_uv=False) ** 2 / (80 * 24)
    for name, penalty in {
        "ic1": 104 / 1920 * np.log(1920 / 104),
        "ic2": 104 / 1920 * np.log(24),
        "ic3": np.log(24) / 24,
    }.items():
        assert fit.criteria.loc[2, name] == pytest.approx(np.log(roots[2:].sum()) + 2 * penalty)
    ratios = PC("eigenvalue_ratio").fit(panel()).criteria["eigenvalue_ratio"]
    np.testing.assert_allclose(ratios, roots[:8] / roots[1:9])


@pytest.mark.parametrize("criterion", ["ic1", "eigenvalue_ratio"])
def test_criteria_stop_at_an_exact_fit_and_cope_with_one_series(criterion):
    rng = np.random.default_rng(0)
    assert PC(criterion).fit(rng.normal(size=(30, 2)) @ rng.normal(size=(2, 20))).n_factors == 2
    assert PC(criterion).fit(rng.normal(size=30)).diagnostics().series.partner.tolist() == [""]


def test_screening_replaces_an_outlier_by_the_median_of_the_five_before_it():
    data = panel()
    data.iloc[[0, 20], 3], data.iloc[18, 3] = 500, np.nan
    cleaned = data.copy()
    cleaned.iloc[0, 3], cleaned.iloc[20, 3] = data.x3.median(), data.x3.iloc[14:20].median()
    np.testing.assert_allclose(PC(2, screen=True).fit(data).factors, PC(2).fit(cleaned).factors)


GROUPS = {f"x{i}": "abc"[i % 3] for i in range(24)}


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize(
    "settings",
    [{}, {"screen": True}, {"weights": "inverse_covariance"}, {"groups": GROUPS, "scale": "mad"}],
)
def test_transform_gives_back_the_samples_factors(settings, missing):
    data = panel(factors=6, missing=missing)
    data.iloc[75, 7:] = np.nan if missing else 0
    data.iloc[70, 0] = 60 if "screen" in settings else 0
    fit = PC(4, **settings).fit(data)
    np.testing.assert_allclose(fit.transform(data.iloc[60:, ::-1]), fit.factors[60:], atol=1e-8)
    assert (fit.loadings.sum() > 0).all()


def test_weights_act_as_copies_of_a_series():
    data, copies = panel(), np.arange(24) % 3
    fit = PC(2, weights=pd.Series(copies, data.columns)[::-1]).fit(data)
    repeated = PC(2).fit(np.repeat(data.to_numpy(), copies, axis=1))
    np.testing.assert_allclose(fit.factors.abs(), repeated.factors.abs(), atol=1e-9)
    np.testing.assert_allclose(fit.loadings.T, np.linalg.lstsq(fit.factors, fit.scaled)[0])


def test_rules_and_diagnostics_follow_the_residuals_covariance():
    data = panel(series=40)
    first = PC(6).fit(data)
    cov, found = first.residuals.cov(ddof=0), first.diagnostics()
    sizes = first.residuals.corr().abs() - np.eye(40)
    partner, second = sizes.idxmax(), sizes.apply(lambda column: column.nlargest(2).index[1])
    fit = first.r_squared
    spared = [x for x in data if partner[partner[x]] == x and fit[x] > fit[partner[x]]]
    kept = ~data.columns.isin(partner) | data.columns.isin(spared)
    for rule, expected in {
        "inverse_variance": 1 / np.diag(cov),
        "inverse_covariance": 1 / cov.abs().mean(),
        "drop_closest": kept,
        "drop_two_closest": kept & ~data.columns.isin(second),
    }.items():
        weighted = PC(2, weights=rule).fit(data)
        np.testing.assert_allclose(weighted.weights, expected)
        held = PC(2, weights=weighted.weights).fit(data)
        np.testing.assert_allclose(held.factors, weighted.factors)
    assert found.series.partner.tolist() == partner.tolist()
    assert found.series.second_partner.tolist() == second.tolist()
    np.testing.assert_allclose(found.series.correlation, sizes.max())
    assert found.cross_covariance == pytest.approx(cov.abs().mean().max())
    assert found.r_squared_dispersion == pytest.approx(np.ptp(np.percentile(fit, [10, 90])))


def test_groups_take_turns():
    data = panel()
    fit = PC(3, groups=GROUPS, from_groups=["c", "a"]).fit(data)
    a, c = (PC(2).fit(data.iloc[:, first::3]).factors.to_numpy() for first in (0, 2))
    expected = np.column_stack([c[:, 0], a[:, 0], c[:, 1]])
    np.testing.assert_allclose(fit.factors.abs(), np.abs(expected), atol=1e-9)
    assert fit.weights.tolist() == [1, 0, 1] * 8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_factors": "ic4"}, "'ic1'"),
        ({"n_factors": 25}, "as many series"),
        ({"weights": "I"}, "inverse_variance"),
        ({"weights": [[1.0]]}, "one number for each"),
        ({"weights": [1, 2]}, "2 weights for 24"),
        ({"weights": {"x0": 1}}, "leave out 'x1'"),
        ({"weights": np.arange(24) - 1}, "'x0' is negative"),
        ({"weights": np.zeros(24)}, "positive weight"),
        ({"from_groups": "a"}, "needs groups"),
        ({"groups": GROUPS, "from_groups": "z"}, "No series is in 'z'"),
        ({"groups": GROUPS, "from_groups": "a", "n_factors": 9}, "group 'a' has 8"),
        ({"groups": GROUPS, "n_factors": "ic1"}, "must be a number"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ssf.InputError, match=message):
        PC(**settings).fit(panel())
