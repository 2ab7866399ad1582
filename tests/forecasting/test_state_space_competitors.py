"""The moving average and the cosine models against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX

import ssfactor as ssf
from ssfactor.simulation import supervised_panel

WINDOW = 120


def moving_average(weights, seed=0):
    shocks = np.random.default_rng(seed).normal(size=WINDOW + 5 + len(weights))
    index = pd.period_range("2000-01", periods=WINDOW + 6, freq="M")
    return pd.DataFrame({"y": 3 + 2 * np.convolve(shocks, weights, "valid")}, index)


def run(model, frame, target, horizons, count=2, **options):
    origins = frame.index[WINDOW - 1], frame.index[WINDOW + count - 2]
    return ssf.backtest(
        {"model": model}, frame, target, horizons, origins=origins, window=WINDOW, **options
    )


def sarimax(values, lags, start=None):
    model = SARIMAX(values, order=(0, 0, lags), trend="c", enforce_invertibility=False)
    return model.fit(
        start, disp=False, method="bfgs", gtol=1e-7, maxiter=500, optim_complex_step=True
    )


def assert_agrees(row, oracle):
    assert row.status == "ok"
    forecast = oracle.get_forecast(int(row.horizon))
    assert row.forecast == pytest.approx(forecast.predicted_mean[-1], abs=1e-3)
    assert row.sd == pytest.approx(forecast.se_mean[-1], abs=1e-3)


@pytest.mark.parametrize("weights", [[1], [1, -0.6], [1, 0.5, 0.4], [1, 0.2, 0.1, 0.6]])
def test_iterated_moving_average_and_its_order_in_cold_and_warm_windows(weights):
    frame = moving_average(weights)
    frame.iloc[40] = np.nan
    records = run(ssf.MovingAverage(range(4), "iterated"), frame, "y", [1, 2, 5]).records
    for origin, rows in records.groupby("origin"):
        values = frame.loc[:origin, "y"].to_numpy()[-WINDOW:]
        fits = [sarimax(values, order) for order in range(4)]
        order = np.argmin([q * np.log(WINDOW - 1) - 2 * fit.llf for q, fit in enumerate(fits)])
        for row in rows.itertuples():
            assert row.choices == {"lags": order}
            assert_agrees(row, fits[order])


def test_direct_moving_average_leaves_out_the_lags_below_the_horizon():
    frame = moving_average([1, 0.3, 0.2, 0.5, 0.3])
    for row in run(ssf.MovingAverage(2, "direct"), frame, "y", 3).records.itertuples():
        values = frame.loc[: row.origin, "y"].to_numpy()[-WINDOW:]
        assert_agrees(row, sarimax(values, [0, 0, 1, 1]))


def test_direct_moving_average_of_growth_is_fitted_to_the_outcomes():
    frame = moving_average([1, 0.3, 0.2, 0.5, 0.3])
    result = run(ssf.MovingAverage(2, "direct"), frame, "y", 3, count=1, outcome="growth")
    outcomes = frame["y"].rolling(3).mean().to_numpy()[3:WINDOW]
    # From its own start, statsmodels ends at a higher maximum that is not invertible.
    oracle = sarimax(outcomes, [0, 0, 1, 1], [outcomes.mean(), 0, 0, outcomes.var()])
    assert np.abs(oracle.maroots).min() > 1
    assert_agrees(next(result.records.itertuples()), oracle)


class OneFlatFactor(MLEModel):
    """The first cosine is constant, so every series loads alike."""

    def __init__(self, frame):
        super().__init__(((frame - frame.mean()) / frame.std()).to_numpy(), k_states=1)
        self.initialize_stationary()
        self["design"], self["selection"] = np.ones((self.k_endog, 1)), np.eye(1)

    @property
    def start_params(self):
        return np.r_[0, 0.5, -2, np.zeros(self.k_endog)]

    def update(self, params, **options):
        params = super().update(params, **options)
        self["state_intercept"], self["transition"] = params[:1], np.tanh(params[1:2, None])
        self["state_cov"], self["obs_cov"] = np.exp(params[2:3, None]), np.diag(np.exp(params[3:]))


@pytest.mark.parametrize("method", ["iterated", "direct"])
def test_cosine_factor(method):
    # Six series enter the system either way, so both methods share their compiled code.
    frame = supervised_panel(WINDOW + 6, 5 + (method == "direct"), 1).data
    frame = frame.add(frame["target"], axis=0)[frame.columns[::-1]]
    for row in run(ssf.CosineFactor(1, method), frame, "target", 2).records.itertuples():
        sample = frame.loc[: row.origin].iloc[-WINDOW:]
        y = sample["target"].to_numpy()
        model = OneFlatFactor(sample if method == "iterated" else sample.drop(columns="target"))
        fit = model.fit(disp=False, method="bfgs", gtol=1e-7, maxiter=500, optim_complex_step=True)
        if method == "iterated":
            path = fit.get_forecast(2)
            mean = y.mean() + y.std(ddof=1) * path.predicted_mean[-1, 0]
            sd = y.std(ddof=1) * path.se_mean[-1, 0]
        else:
            x = np.column_stack([np.ones(WINDOW), fit.filtered_state[0], y])
            slopes, squares, *_ = np.linalg.lstsq(x[:-2], y[2:])
            mean, sd = x[-1] @ slopes, np.sqrt(squares[0] / (WINDOW - 5))
        assert row.status == "ok"
        assert (row.forecast, row.sd) == pytest.approx((mean, sd), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (ssf.MovingAverage, {"lags": -1}),
        (ssf.MovingAverage, {"lags": range(0)}),
        (ssf.MovingAverage, {"method": "both"}),
        (ssf.CosineFactor, {"n_factors": 0}),
        (ssf.CosineFactor, {"method": "both"}),
    ],
)
def test_bad_settings_are_named(model, settings):
    with pytest.raises(ssf.InputError, match=next(iter(settings))):
        model(**settings)


@pytest.mark.parametrize(
    ("model", "cause"),
    [(ssf.MovingAverage(WINDOW), "up to lag 120"), (ssf.CosineFactor(), "more series than 1")],
)
def test_too_little_data_is_recorded_with_its_cause(model, cause):
    with pytest.warns(ssf.ConvergenceWarning, match=cause):
        run(model, moving_average([1]), "y", 1)
