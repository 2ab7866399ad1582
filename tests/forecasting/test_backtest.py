import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.data import fingerprint
from ssfactor.simulation import supervised_panel
from tests.forecasting.toys import Last, Warm, exact_panel, run

DATES = pd.period_range("2000-01", periods=40, freq="M")
LEVEL = 50 * np.exp(np.random.default_rng(0).normal(0, 0.05, 40).cumsum())


class Calling:
    def __init__(self, function):
        self.forecast_window = function


def stationary(code, t):
    x = np.log(LEVEL) if code in (4, 5, 6) else LEVEL
    if code == 7:
        return x[t] / x[t - 1] - x[t - 1] / x[t - 2]
    return [x[t], x[t] - x[t - 1], x[t] - 2 * x[t - 1] + x[t - 2]][(code - 1) % 3]


def growth(code, t, h):
    if code == 1:
        return LEVEL[t + 1 : t + h + 1].mean()
    if code == 7:
        rates = 1200 * (LEVEL[t : t + h + 1] / LEVEL[t - 1 : t + h] - 1)
        return rates[1:].mean() - rates[0]
    x = 1200 * np.log(LEVEL) if code >= 4 else 12 * LEVEL
    return (x[t + h] - x[t]) / h - (x[t] - x[t - 1] if code in (3, 6) else 0)


@pytest.mark.parametrize("outcome", ["point", "growth"])
@pytest.mark.parametrize("code", range(1, 8))
def test_actuals_and_path_weights_match_direct_calculation(code, outcome):
    def foresight(window, target, horizon):
        t = DATES.get_loc(window.origin)
        path = np.array([stationary(code, t + step) for step in range(horizon + 1)])
        return window.from_path(target, horizon, path)

    panel = ssf.Panel(pd.DataFrame({"y": LEVEL}, DATES), code)
    options = {"horizons": [1, 4], "origins": DATES[[20, 22]].tolist(), "outcome": outcome}
    table = run({"foresight": Calling(foresight)}, panel, **options).forecasts
    expected = [
        stationary(code, t + h) if outcome == "point" else growth(code, t, h)
        for h in (1, 4)
        for t in (20, 21, 22)
    ]
    np.testing.assert_allclose(table["actual"], expected, rtol=1e-9)
    np.testing.assert_allclose(table["forecast"], expected, rtol=1e-9)


def test_the_sd_of_growth_includes_the_covariances():
    cov = np.array([[0, 0, 0], [0, 1, 0.5], [0, 0.5, 2]])
    model = Calling(lambda window, target, h: window.from_path(target, h, np.zeros(3), cov))
    assert run({"m": model}, horizons=2, outcome="growth").records["sd"][0] == pytest.approx(1)


@pytest.mark.parametrize(("window", "first", "lengths"), [(None, 34, range(35, 69)), (10, 9, [10])])
def test_default_origins_and_windows(window, first, lengths):
    model = Calling(lambda window, *_: len(window.panel.index))
    table = run({"m": model}, origins=None, window=window, horizons=2).forecasts
    assert table["origin"].tolist() == exact_panel().index[first:68].tolist()
    assert table["forecast"].unique().tolist() == list(lengths)


def test_windows_start_warm_within_a_block_and_share_work():
    choices = run({"a": Warm(), "b": Warm()}).choices["n"]
    assert choices["a"].tolist() == choices["b"].tolist() == [i % 20 + 1 for i in range(46)]


def test_failures_and_non_convergence_are_recorded_and_left_out():
    def erratic(window, target, horizon):
        answers = {
            13: lambda: 1 / 0,
            14: lambda: np.nan,
            15: lambda: ssf.Prediction(1, problem="too slow"),
            16: lambda: ssf.Prediction(1, -1),
        }
        return answers.get(len(window.panel.index), lambda: 0)()

    with pytest.warns(ssf.ConvergenceWarning, match="4 of 46 forecasts of 'erratic'"):
        result = run({"erratic": Calling(erratic), "last": Last()})
    assert result.problems["status"].tolist() == [
        "failed: ZeroDivisionError: division by zero",
        "failed: The forecast is not finite.",
        "not converged: too slow",
        "failed: The forecast's standard deviation is negative.",
    ]
    errors = result.errors().iloc[4:] ** 2
    row = result.compare("last").iloc[0]
    assert row["ratio"] == pytest.approx(errors["erratic"].sum() / errors["last"].sum())
    assert row["windows"] == 42
    assert result.with_unconverged().compare("last")["windows"].item() == 43


def test_a_series_is_left_out_only_while_it_is_unusable():
    panel = ssf.Panel(exact_panel().levels.assign(late=np.maximum(np.arange(70), 20)))
    with pytest.warns(ssf.DataWarning, match="'late'"):
        result = run({"m": Calling(lambda window, *_: len(window.panel.names))}, panel)
    assert result.forecasts["forecast"].tolist() == [2] * 9 + [3] * 37


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": {}}, "must map names"),
        ({"models": {"m": Last}}, "forecast_window"),
        ({"models": {1: Last(), "1": Last()}}, "must differ"),
        ({"targets": "z"}, "no series 'z'"),
        ({"horizons": [0]}, "horizon"),
        ({"origins": 5}, "first and the last"),
        ({"origins": ("2010-01", None)}, "no periods"),
        ({"window": 14}, "does not fit"),
        ({"outcome": "levels"}, "outcome"),
        ({"executor": 4}, "Dask client"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ssf.InputError, match=message):
        run(**{"models": {"m": Last()}} | options)


def test_a_model_made_inside_a_forecaster_keeps_its_own_fit():
    def plain(count):
        return ssf.DiffusionIndex(ssf.PrincipalComponents(count))

    class Wrapped:
        def __init__(self, count):
            self.count = count

        def forecast_window(self, *arguments):
            return plain(self.count).forecast_window(*arguments)

    data = supervised_panel(120, 20, 3, seed=0).data
    first, second = (
        ssf.backtest(
            {f"k{k}": make(k) for k in (1, 2, 3, 4)},
            data=data,
            targets="target",
            origins=(data.index[-6], None),
        )
        for make in (plain, Wrapped)
    )
    pd.testing.assert_frame_equal(first.msfe(), second.msfe())


def test_fits_are_shared_by_equal_settings_only():
    builds = [lambda params: 1, lambda params: 2]  # one name, one line
    models = [ssf.StateSpaceModel(build, {"x": np.ones(2)}) for build in (*builds, builds[0])]
    other = ssf.StateSpaceModel(builds[0], {"x": np.array([1.0, 2.0])})
    keys = [fingerprint(model) for model in (*models, other)]
    assert keys[0] == keys[2] and len(set(keys)) == 3


def test_an_argument_takes_one_of_its_two_names():
    with pytest.raises(ssf.InputError, match="only one"):
        ssf.backtest({"last": Last()}, exact_panel(), "y", data=exact_panel())
