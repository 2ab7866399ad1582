import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import statsmodels.api as sm
from sklearn.linear_model import QuantileRegressor

from ssfactor.errors import DataWarning, InputError
from ssfactor.quantile import PanelQuantile
from ssfactor.simulation import treatment_panel, two_type_panel

X = ["x1", "x2"]
METHODS = ["pooled", "ad", "crem", "dummy", "koenker", "two_step"]
BALANCED = treatment_panel(40, 3, seed=1).data
RAGGED = BALANCED.sample(100, random_state=0)


def fit(method, data=RAGGED, quantiles=0.3, regressors=X, **settings):
    return PanelQuantile(method, quantiles, **settings).fit(data, "y", regressors, "unit")


def check_loss(residuals, quantile):
    return np.maximum(quantile * residuals, (quantile - 1) * residuals).sum()


def oracle(x, y, quantile=0.3):
    model = QuantileRegressor(quantile=quantile, alpha=0).fit(x.to_numpy(float), y)
    return model.coef_, check_loss(y - model.predict(x.to_numpy(float)), quantile)


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.83])
def test_pooled_matches_statsmodels_and_scikit_learn(quantile):
    loss = fit("pooled", quantiles=quantile).loss[quantile]
    peer = sm.QuantReg(RAGGED.y, sm.add_constant(RAGGED[X])).fit(quantile)
    assert loss == pytest.approx(check_loss(peer.resid, quantile), rel=1e-6)
    assert loss == pytest.approx(oracle(RAGGED[X], RAGGED.y, quantile)[1], rel=1e-10)


def test_crem_adds_the_means_of_the_correlated_regressors():
    found = PanelQuantile("crem", 0.3).fit(RAGGED, "y", X, "unit", correlated="x1")
    x = RAGGED[X].assign(mean=RAGGED.groupby("unit").x1.transform("mean"))
    assert list(found.params.index) == ["intercept", "x1", "x2", "mean(x1)"]
    np.testing.assert_allclose(found.params[0.3][1:], oracle(x, RAGGED.y)[0], atol=1e-7)


def test_abrevaya_dahl_adds_every_wave_in_order():
    shuffled = BALANCED.sample(frac=1, random_state=0)
    found = PanelQuantile("ad", 0.3).fit(shuffled, "y", X, "unit", order="wave")
    wide = BALANCED.pivot(index="unit", columns="wave", values=X)
    wide.columns = [f"{name}[{wave}]" for name, wave in wide.columns]
    x = BALANCED.join(wide, on="unit")[found.params.index[1:]]
    np.testing.assert_allclose(found.params[0.3][1:], oracle(x, BALANCED.y)[0], atol=1e-7)


def test_dummy_matches_a_dense_regression():
    found = fit("dummy")
    best = oracle(RAGGED[X].join(pd.get_dummies(RAGGED.unit, drop_first=True)), RAGGED.y)[1]
    residuals = RAGGED.y - RAGGED[X] @ found.params[0.3] - RAGGED.unit.map(found.effects[0.3])
    assert [found.loss[0.3], check_loss(residuals, 0.3)] == pytest.approx([best, best], rel=1e-9)


def test_two_step_uses_the_least_squares_effects():
    dummies = pd.get_dummies(RAGGED.unit, dtype=float)
    effects = np.linalg.lstsq(RAGGED[X].join(dummies), RAGGED.y)[0][2:]
    expected = oracle(RAGGED[X].assign(effect=dummies @ effects), RAGGED.y)[0]
    np.testing.assert_allclose(fit("two_step").params[0.3][1:], expected, atol=1e-7)


def primal_minimum(quantiles, weights, penalty, units):
    """Equation (1.22) as one dense primal programme, with effects for `units` only."""
    x = np.kron(np.eye(len(quantiles)), sm.add_constant(RAGGED[X]))
    z = np.tile(RAGGED.unit.to_numpy()[:, None] == np.asarray(units), (len(quantiles), 1))
    positive = np.hstack([x, z, np.eye(len(x))])
    costs = [
        np.r_[np.zeros(x.shape[1]), [penalty] * len(units), np.repeat(weights * side, len(RAGGED))]
        for side in (quantiles, 1 - quantiles)
    ]
    return scipy.optimize.linprog(
        np.concatenate(costs),
        A_eq=np.hstack([positive, -positive]),
        b_eq=np.tile(RAGGED.y, len(quantiles)),
    ).fun


@pytest.mark.parametrize("seed", range(4))
def test_koenker_and_its_refit_minimise_their_criteria(seed):
    rng = np.random.default_rng(seed)
    quantiles, weights = rng.uniform(0.1, 0.9, 3), rng.dirichlet(np.ones(3))
    penalty = rng.uniform(0.1, 0.8)
    settings = {"quantiles": quantiles, "weights": 7 * weights, "penalty": penalty}
    found, refit = fit("koenker", **settings), fit("koenker", **settings, refit=True)
    effects = found.effects.iloc[:, 0]
    residuals = (RAGGED.y - RAGGED.unit.map(effects)).to_numpy()[:, None]
    residuals = residuals - sm.add_constant(RAGGED[X]).to_numpy() @ found.params.to_numpy()
    value = check_loss(weights * residuals, quantiles) + penalty * effects.abs().sum()
    assert value == pytest.approx(primal_minimum(quantiles, weights, penalty, effects.index))
    selected = effects.index[effects != 0]
    assert refit.loss @ weights == pytest.approx(primal_minimum(quantiles, weights, 0, selected))


def test_koenker_runs_from_the_dummy_to_the_pooled_estimator():
    small, large = fit("koenker", penalty=1e-4), fit("koenker", penalty=10, refit=True)
    np.testing.assert_allclose(small.params.loc[X], fit("dummy").params, atol=1e-7)
    np.testing.assert_allclose(large.params, fit("pooled").params, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_of_measurement_change_only_those_of_the_answer(method, factor):
    scaled = BALANCED.assign(y=(BALANCED.y + 1000) * factor, x2=(BALANCED.x2 + 1000) / factor)
    found, expected = fit(method, scaled, 0.31), fit(method, BALANCED, 0.31)
    np.testing.assert_allclose(found.params.loc["x2"] / factor**2, expected.params.loc["x2"], 1e-6)


def test_incomplete_rows_are_dropped_and_counted():
    data = BALANCED.astype({"x1": "Int64", "unit": "string"})
    data.loc[0, "x1"], data.loc[5, "unit"], data.loc[9, "y"] = pd.NA, pd.NA, np.nan
    found = fit("crem", data)
    assert (found.n_dropped, found.n_rows) == (3, 117)
    assert found.loss[0.3] == pytest.approx(fit("crem", BALANCED.drop([0, 5, 9])).loss[0.3])


@pytest.mark.parametrize(
    ("method", "extra", "message"),
    [
        ("ad", RAGGED.wave, "needs a balanced panel"),
        *[(m, RAGGED.unit / 10, "'z' never varies") for m in ("crem", "dummy", "two_step")],
        *[(m, 1 - RAGGED.x2, "'z' is collinear with 'x2',") for m in METHODS if m != "ad"],
        ("dummy", RAGGED.x2 + RAGGED.unit, "'x2', given the unit effects"),
        ("pooled", 0.1, "'z' is collinear with the intercept"),
        ("pooled", "a", "'z' holds"),
        ("pooled", np.inf, "'z' is infinite"),
        ("pooled", np.nan, "free of missing values"),
    ],
)
def test_bad_data_are_named(method, extra, message):
    with pytest.raises(InputError, match=message):
        fit(method, RAGGED.assign(z=extra), regressors=[*X, "z"])


def test_koenker_warns_of_an_invariant_regressor():
    with pytest.warns(DataWarning, match="'z' never varies"):
        fit("koenker", RAGGED.assign(z=RAGGED.unit % 2), regressors=[*X, "z"], refit=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *[({"quantiles": q}, "between 0 and 1") for q in (0, 1, [0.5, 25], np.nan, "0.5", None)],
        ({"quantiles": [0.5, 0.5]}, "distinct"),
        ({"method": "fe"}, "method must be"),
        ({"method": "crem", "penalty": 1}, "belong to 'koenker'"),
        ({"method": "koenker", "penalty": 0}, "penalty must be"),
        ({"method": "koenker", "weights": [1, 2]}, "2 weights for 1"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        PanelQuantile(**settings)


def test_the_designs_have_their_stated_laws():
    two = two_type_panel(40_000)
    data = two.data.join(two.effects, on="unit")
    np.testing.assert_allclose(data.groupby("effect").x.mean(), [0.5, 0.7], atol=0.01)
    cells = data.groupby(["effect", "x"]).y
    np.testing.assert_allclose([cells.mean(), cells.std()], [[0, 1, 1, 2], [1, 2, 2, 3]], atol=0.06)
    panel = treatment_panel(40_000, scale_effect=1)
    data = panel.data.join(panel.effects, on="unit")
    chances = data.groupby(np.digitize(data.effect, [-0.2, 0.2])).x1.mean()
    np.testing.assert_allclose(chances, [0.75, 0.5, 0.25], atol=0.015)
    shocks = data.eval("(y - 10 + 3 * x1 - x2 - effect) / (1 + x1 + effect)")
    moments = [shocks.mean(), shocks.std(), data.x2.var(), (data.effect == 0).mean()]
    np.testing.assert_allclose(moments, [0, 1, 5 / 12, 0.5], atol=0.015)
