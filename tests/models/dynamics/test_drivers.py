import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssfactor as ssf
from tests.models.dynamics.panel import DATA, DATES, PERIODS, TABLE, fitted


def model(*driver):
    return ssf.TimeVaryingFactor(1, ssf.SmoothTransition(*driver))


def read(*driver, data=DATA):
    """The sample's periods, and the driver's values in them."""
    own = model(*driver)
    sample = own.sample(data)
    layout = own.problem(sample).structure.layout
    values = layout.in_units(own.dynamics.driver, layout.values(own.dynamics.driver))
    return pd.Series(values, sample.panel.index)


def test_a_table_may_be_dated_in_any_way_and_a_lag_reaches_back():
    for table in (TABLE, TABLE.to_timestamp(), TABLE.to_frame(), TABLE[::-1].rename(None)):
        assert_allclose(read(table), DATA["z"])
    assert_allclose(read(TABLE, 2, data=DATA[5:]), TABLE[3 : PERIODS - 2])
    assert_allclose(read(TABLE.reset_index(drop=True), data=DATA.to_numpy()), DATA["z"])


def test_periods_that_a_code_or_a_lag_uses_up_are_left_out():
    panel = ssf.Panel(DATA, dict.fromkeys(DATA, 1) | {"z": 2})
    found = read("z", 2, data=panel)
    assert found.index[0] == DATES[3]
    assert_allclose(found, DATA["z"].diff().shift(2)[3:])
    assert read("z", 2, data=panel.between(DATES[3])).equals(found)


@pytest.mark.parametrize("kind", [ssf.TimeVaryingFactor, ssf.ReducedRank])
@pytest.mark.filterwarnings("ignore:Missing values")
def test_newer_data_extend_a_table_unless_its_name_is_a_series(kind):
    def after(table, data):
        sample = kind(1, dynamics=ssf.SmoothTransition(table)).sample(DATA[:100], "x1")
        return sample.updated(data).drivers.given[table.name].levels[table.name]

    assert_allclose(after(TABLE.rename("x4"), DATA), TABLE)
    assert_allclose(after(TABLE[:100], DATA.join(TABLE)), TABLE[:PERIODS])


def without(*rows):
    data = DATA.copy()
    data.iloc[list(rows), -1] = np.nan
    return data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model("z").fit(without(30)), "'z'.*2002-07.*Fill"),
        (lambda: model("z").fit(without(0)), "'z'.*2000-01"),
        (lambda: model("z").fit(without(-1)), "'z'.*2009-12.*lag"),
        (lambda: model(TABLE[4:]).fit(DATA), "'w'.*2000-01.*Start the sample at 2000-05"),
        (lambda: model(TABLE[:100]).fit(DATA), "'w'.*2008-05"),
        (
            lambda: ssf.ReducedRank(1, 0, ssf.SmoothTransition("z")).fit(without(30), "x1"),
            "2002-07",
        ),
        (lambda: model("spread").fit(DATA), "spread"),
        (lambda: model(0 * TABLE).fit(DATA), "does not vary"),
        (lambda: model(TABLE.reset_index(drop=True)).fit(DATA), "dated by"),
        (lambda: model(TABLE.to_numpy()), "pandas Series"),
        (lambda: model("z", -1), "lag"),
        (lambda: fitted("smooth-transition").append(without(-1)[-1:].shift(1, "M")), "2010-01"),
        (lambda: fitted("smooth-transition").with_regressors(TABLE), "no column 'z'"),
    ],
)
def test_a_driver_that_is_needed_and_missing_is_named(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_forecast_goes_as_far_as_a_table_does(tmp_path):
    model(TABLE).fit(DATA, "x0").save(tmp_path / "fit")
    fit, column = ssf.load(tmp_path / "fit"), fitted("smooth-transition")
    given = column.forecast(6, regressors=TABLE[PERIODS:].rename("z"))
    assert_allclose(fit.forecast(6), given, atol=1e-6)
    for call in (fit.forecast, fit.outlook):
        with pytest.raises(ssf.InputError, match=r"'w'.*2010-07.*Extend"):
            call(7)
    later = pd.Series([3.0], DATES[-1:] + 1)
    assert_allclose(fit.forecast(7, regressors=later)[:6], given, atol=1e-6)
    with pytest.warns(ssf.DataWarning, match="as `regressors` too"):
        column.outlook(2, series="x0", given=[ssf.Given("z", "2010-01", 9.0)])


class OwnArray(ssf.LoadingDynamics):
    speeds: np.ndarray

    def start(self, layout):
        return {"variance": ssf.NonNegative(layout.noise / 100)}

    def process(self, params, layout):
        speeds = jnp.asarray(self.speeds)[layout.since("2000-01")]
        return ssf.LoadingProcess(shock_cov=(params["variance"] * speeds)[:, None, None, None])


@pytest.mark.slow
def test_a_forecast_does_not_run_past_the_end_of_a_laws_own_array():
    fit = ssf.TimeVaryingFactor(1, OwnArray(np.ones(PERIODS + 2))).fit(DATA, "x0")
    plain = ssf.TimeVaryingFactor(1, ssf.RandomWalk()).fit(DATA, "x0")
    assert_allclose(fit.forecast(2), plain.forecast(2), atol=1e-4)
    with pytest.raises(ssf.InputError, match=r"OwnArray reads past the end.*2010-03"):
        fit.forecast(3)
    with pytest.raises(ssf.InputError, match="past the end"):
        ssf.ReducedRank(1, 0, OwnArray(np.ones(100))).fit(DATA, "x1", predictors=["x2"])


def test_a_tuple_of_labels_is_refused_as_groups():
    with pytest.raises(ssf.InputError, match="`groups` is None"):
        ssf.RandomWalk(groups=("real", "nominal"))
