"""Moving averages by exact maximum likelihood, with the order chosen by BIC."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.data import Prediction, Scaling, Window, one_of, require_periods
from ssfactor.estimation import Maximum, maximize
from ssfactor.forecasting._direct import as_counts
from ssfactor.kalman import Initial, Observations, StateSpace
from ssfactor.models.frame._solver import TOLERANCE

# The likelihood is symmetric about a unit root, so a climb that starts there cannot leave.
_NEAR_UNIT_ROOT = 0.99


class _Likelihood(eqx.Module):
    """The state holds the latest shocks, the newest first, each with variance one."""

    data: Observations
    placement: Float[Array | np.ndarray, "states coefficients"]  # one at each coefficient's lag

    def system(self, params: dict[str, Any]) -> StateSpace:
        weights = (self.placement @ params["coefficients"]).at[0].add(1)
        size = len(weights)
        dtype = weights.dtype
        identity = jnp.eye(size, dtype=dtype)
        return StateSpace(
            design=jnp.exp(params["log_sd"]) * weights[None],
            obs_intercept=params["mean"][None],
            obs_var=jnp.zeros(1, dtype),
            transition=jnp.eye(size, k=-1, dtype=dtype),
            state_cov=jnp.outer(identity[0], identity[0]),
            initial=Initial.known(jnp.zeros(size, dtype), identity),
            exact=(0,),
        )

    def __call__(self, params: dict[str, Any]) -> Float[Array, ""]:
        return kalman.loglik(self.system(params), self.data, fallback=False)


@jit
def _last_state(likelihood: _Likelihood, params: dict[str, Any], row: Any) -> tuple[Array, ...]:
    system = likelihood.system(params)
    filtered = kalman.kalman_filter(system, likelihood.data, fallback=False)
    return system.design[0], filtered.filtered_mean[row], filtered.filtered_cov[row]


class _Fit(NamedTuple):
    maxima: dict[int, Maximum]  # by order
    order: int
    mean: float
    weights: Float[np.ndarray, " states"]  # of the shocks, in the series' units
    shock_mean: Float[np.ndarray, " states"]
    shock_cov: Float[np.ndarray, "states states"]

    def path(
        self, steps: int
    ) -> tuple[Float[np.ndarray, " periods"], Float[np.ndarray, "periods periods"]]:
        """The series' joint law from the origin to `steps` periods after it."""
        rows = np.array([np.pad(self.weights, (steps - step, step)) for step in range(steps + 1)])
        shock_cov = scipy.linalg.block_diag(np.eye(steps), self.shock_cov)
        return self.mean + rows[:, steps:] @ self.shock_mean, rows @ shock_cov @ rows.T


class MovingAverage(eqx.Module):
    """The target's own moving average with an intercept, by exact maximum likelihood.

    The climb starts from white noise, or from an invertible fit. The direct model's likelihood can
    have a higher maximum that is not invertible, where the shocks are not forecast errors; that
    one is not searched for.

    Args:
        lags: The number of coefficients, or a range from which BIC chooses in each window.
        method: "iterated" fits one model to the stationary series and runs it forward. "direct"
            fits one for each horizon h to the outcome, with coefficients on the shocks of h
            periods ago and earlier only: equation (21) of Boldrini and Hillebrand (2015).
    """

    lags: tuple[int, ...]
    method: str

    def __init__(
        self, lags: int | Iterable[int] = 1, method: Literal["direct", "iterated"] = "direct"
    ) -> None:
        self.lags = as_counts("lags", lags)
        self.method = one_of("method", method, ("direct", "iterated"))

    def forecast_window(self, window: Window, target: str, horizon: int) -> Prediction:
        """The backtest's forecast. Its `choices` hold the order, as "lags"."""
        direct = self.method == "direct"
        gap = horizon if direct else 1
        of_outcomes = direct and window.outcome != "point"

        def estimate(earlier: _Fit | None) -> _Fit:
            series = (
                window.outcomes(target, horizon).shift(horizon)
                if of_outcomes
                else window.panel.stationary()[target]
            )
            return self._estimate(series.to_frame(target), gap, window, earlier)

        key = ("moving average", self.lags, target, gap, of_outcomes)
        fit = window.once(key, estimate)
        mean, cov = fit.path(horizon)
        prediction = (
            Prediction(float(mean[-1]), float(np.sqrt(cov[-1, -1])))
            if direct
            else window.from_path(target, horizon, mean, cov)
        )
        # An order that stopped short might have won, so it too leaves the choice in doubt.
        problems = (
            f"MA({order}): {maximum.status.message}"
            for order, maximum in fit.maxima.items()
            if not maximum.converged
        )
        return dataclasses.replace(
            prediction, problem=next(problems, None), choices={"lags": fit.order}
        )

    def _estimate(
        self, frame: pd.DataFrame, gap: int, window: Window, earlier: _Fit | None
    ) -> _Fit:
        orders = self.lags
        last_lag = gap + orders[-1] - 1
        require_periods(frame.dropna(), last_lag + 4, f"a moving average up to lag {last_lag}")
        scaling = Scaling.of(frame)
        blank = window.longest + 1 - len(frame)
        values = np.pad(scaling.apply(frame), ((0, blank), (0, 0)), constant_values=np.nan)
        # Idle states let one compiled shape serve all horizons beyond the first.
        size = max(orders[-1], 1)
        widest = 1 if gap == 1 else max(gap, *window.horizons)
        placement = np.eye(widest + size, size, -gap)
        count = int(np.isfinite(values).sum())
        with jax.enable_x64():
            likelihood = _Likelihood(Observations.of(values, standardized=True), placement)
            maxima = _maxima(likelihood, orders, count, earlier.maxima if earlier else {})
            order = min(orders, key=lambda order: order * np.log(count) - 2 * maxima[order].value)
            params = maxima[order].params
            weights, mean, cov = jax.device_get(
                _last_state(likelihood, params, np.int32(len(frame) - 1))
            )
        centre = scaling.mean[0]
        sd = scaling.sd[0]
        return _Fit(maxima, order, centre + sd * params["mean"], sd * weights, mean, cov)


def _maxima(
    likelihood: _Likelihood, orders: tuple[int, ...], count: int, earlier: dict[int, Maximum]
) -> dict[int, Maximum]:
    """Each order's maximum, from the last window's or else from that of the order below."""
    size = likelihood.placement.shape[1]

    def climb(start: Any, order: int) -> Maximum:
        # Holding the other coefficients at zero lets one compiled shape serve every order.
        fixed = {"coefficients": np.arange(size) >= order, "log_sd": False, "mean": False}
        return maximize(
            likelihood, start, fixed=fixed, search=False, scale=count**-0.5, tolerance=TOLERANCE
        )

    maxima = {}
    start = {"coefficients": np.zeros(size), "log_sd": np.zeros(()), "mean": np.zeros(())}
    floor = -np.inf
    for order in orders:
        warm = earlier.get(order)
        best = climb(warm, order) if warm and _is_good_start(warm, likelihood) else None
        if best is None or not best.converged or best.value < floor:
            best = climb(start, order)
        maxima[order] = best
        floor = best.value
        if _is_good_start(best, likelihood):
            start = best.raw
    return maxima


def _is_good_start(maximum: Maximum, likelihood: _Likelihood) -> bool:
    weights = np.asarray(likelihood.placement) @ maximum.params["coefficients"]
    return maximum.converged and np.abs(np.roots([1, *weights[1:]])).max() < _NEAR_UNIT_ROOT
