"""The adaptive models' variances, against plain loops that are written from their equations."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssfactor.estimation import StableVAR, constrained
from ssfactor.models.adaptive._tuning import Tuning
from ssfactor.models.adaptive._variances import Equations, RecursionState, follow, lag_layout
from ssfactor.models.dynamic_factor._scales import Adaptation, scales_of
from ssfactor.noise import Volatility


def garch(variance, level, size, constants):
    if not np.isnan(size):
        variance *= 1 - constants.response + constants.response * min(size, 16)
    variance += constants.reversion * (level - variance)
    return variance, level ** (1 - constants.drift) * variance**constants.drift


@pytest.mark.parametrize("seed", range(3))
def test_the_adaptive_factor_models_variances(seed):
    rng, tuning = np.random.default_rng(seed), Tuning(own_lags=3, factor_lags=2)
    owner, distance, source = lag_layout(1, 2, tuning)
    equations = Equations(
        coefficients=0.15 * rng.normal(size=(3, len(owner))),
        trend_variance=np.array([0.001, 0.004, 0.0]),
        echo=np.array([0, 0.4, -0.2]),
        reversal=np.array([0, 0.7, 0]),
        limit=np.array([np.inf, 3, 3]),
        source=source,
        reach=np.array([0, 2.0, 1.0]),
    )
    data = rng.normal(size=(60, 3))
    data[rng.random(data.shape) < 0.1] = np.nan
    data[:4, 2] = np.nan
    data[[20, 21, 40], [1, 1, 2]] = 30, -12, 9
    zeros, ones = np.zeros(3), np.ones(3)
    unstarted = np.array([False, False, True])
    first = RecursionState(
        0.0 * owner, zeros, 0.1 * ones, zeros, zeros, Volatility(ones, ones), 0.0, unstarted
    )
    found = follow(equations, tuning, first, data)[0]

    history, has_begun = [[0.0] * 3 for _ in range(3)], list(~unstarted)
    own = [dict(trend=0, doubt=0.1, outlier=0, stock=0, ceiling=0, garch=(1, 1)) for _ in range(3)]  # noqa: C408
    for t, row in enumerate(data):
        lags = [history[i][-back] for i, back in zip(owner, distance, strict=True)]
        for i, (value, state) in enumerate(zip(row, own, strict=True)):
            mean = equations.coefficients[i] @ lags + state["trend"]
            echo = equations.echo[i] * state["outlier"]
            begins = not has_begun[i] and not np.isnan(value)
            error = (
                value - mean - echo + equations.reversal[i] * (1 - tuning.decay) * state["stock"]
            )
            error = np.nan if begins else error
            aftershock = (tuning.aftershock * min(abs(state["stock"]), state["ceiling"])) ** 2
            noise = state["garch"][0] + aftershock
            size = error**2 / (noise + state["doubt"])
            weight = 1 if np.isnan(error) else (tuning.freedom - 2 + size) / (tuning.freedom + 1)
            total = state["doubt"] + weight * noise
            gain = state["doubt"] / total
            within = equations.limit[i] / size**0.5 if size > equations.limit[i] ** 2 else 1
            share = max(within * (1 - aftershock / (noise + state["doubt"])), gain)
            known = np.nan_to_num(error)
            history[i] = [value] * 3 if begins else [*history[i], mean + share * known]
            wanted = history[i][-1], error, state["garch"][0], gain, (1 - share) * total
            names = "value", "error", "volatility", "gain", "outlier_variance"
            assert_allclose([getattr(found, x)[t, i] for x in names], wanted, 1e-10, 1e-12)
            assert_allclose(
                found.shock_variance[t, i], share * total - state["doubt"], 1e-10, 1e-12
            )

            has_begun[i] |= begins
            state["trend"] += gain * known
            state["doubt"] *= 1 if np.isnan(error) else 1 - gain
            state["doubt"] += equations.trend_variance[i]
            state["outlier"] = echo + (1 - share) * known
            state["stock"] = tuning.decay * state["stock"] + state["outlier"]
            state["ceiling"] *= tuning.decay**0.5
            state["ceiling"] += equations.reach[i] * (1 - within) * abs(known)
            state["garch"] = garch(*state["garch"], size, tuning)
    assert found.outlier[20, 1] > 20


@pytest.mark.parametrize(("series", "seed"), [(7, 0), (7, 1), (2, 2)])
def test_the_adaptive_dynamic_factor_models_variances(series, seed):
    """Here the factors' shock is a state of its own, and each row is conditioned on at once."""
    rng, constants = np.random.default_rng(seed), Adaptation()
    freedom, worth = constants.freedom, constants.scale_freedom
    var = constrained(StableVAR(0.2 * rng.normal(size=(2, 2, 2)), [[1, 0.3], [0.3, 0.6]]))
    loadings, variances = rng.normal(size=(series, 2)), rng.uniform(0.3, 1, series)
    persistence = rng.uniform(-0.5, 0.7, series)
    data = rng.normal(size=(40, 2)) @ loadings.T + rng.normal(size=(40, series))
    data[rng.random(data.shape) < 0.15] = np.nan
    data[[0, 12]] = np.nan
    data[20] += 15 * loadings[:, 0]
    data[30, 1] = 20
    with jax.enable_x64():
        found, factors, errors = scales_of(loadings, variances, persistence, var, constants, data)

    transition = np.vstack([np.hstack(list(var.coefficients)), np.eye(2, 4)])
    mean, cov = np.zeros(4), var.stationary_cov
    error, unknown, trend = np.zeros(series), variances / (1 - persistence**2), np.zeros(series)
    of_shocks = of_errors = (1.0, 1.0)
    for t, row in enumerate(data):
        seen = ~np.isnan(row)
        mean, cov = transition @ mean, transition @ cov @ transition.T
        error, unknown = persistence * error, persistence**2 * unknown
        design = np.hstack([loadings, 0 * loadings, loadings])[seen]
        surprise = (row - trend - error - loadings @ mean[:2])[seen]
        sizes = surprise**2 / (variances + unknown)[seen]
        wide = max(np.median(sizes) / 0.455, 1) if seen.any() else 1
        size, common, weights = of_shocks[0] * wide, of_errors[0] * wide, np.ones(series)
        for _ in range(12):
            prior = np.block([[cov, np.zeros((4, 2))], [np.zeros((2, 4)), size * var.cov]])
            noise = (unknown + variances * common * weights)[seen]
            gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + np.diag(noise))
            step, after = gain @ surprise, prior - gain @ design @ prior
            shock = np.trace(np.linalg.solve(var.cov, after[4:, 4:] + np.outer(step[4:], step[4:])))
            residuals = surprise - design @ step
            squares = residuals**2 + np.diag(design @ after @ design.T)
            squares /= (variances + unknown / common)[seen]
            common = (worth * of_errors[0] + np.sum(squares / weights[seen])) / (worth + seen.sum())
            weights[seen] = (freedom - 2 + squares / common) / (freedom + 1)
            size = ((freedom - 2) * of_shocks[0] + shock) / (freedom + 2)
        size = size if seen.any() else of_shocks[0]
        share = min(constants.limit / np.sqrt(shock / 2 / of_shocks[1]), 1) if seen.any() else 1
        now = mean[:2] + step[:2] + step[4:]
        spread = unknown + variances * common
        error = np.where(seen, row - trend - loadings @ now, error)
        assert_allclose(
            [x[t] for x in found[:3]], [share * size, (1 - share) * size, common], 1e-8, 1e-10
        )
        assert_allclose(found.errors[t], common * weights, 1e-8)
        assert_allclose(found.sizes[t][seen], residuals / np.sqrt(spread[seen]), 1e-7, 1e-10)
        assert_allclose(
            np.r_[factors[t], errors[t], found.trend[t]], np.r_[now, error, trend], 1e-7, 1e-10
        )

        # The lasting part of the shock goes on, and is measured by the last step's errors.
        inverse = np.linalg.inv(design @ prior @ design.T + np.diag(noise))
        cov = cov + np.pad(share * size * var.cov, (0, 2))
        across = cov @ design[:, :4].T
        mean, cov = mean + across @ inverse @ surprise, cov - across @ inverse @ across.T
        unknown = np.where(seen, 0, spread)
        trend = trend + constants.gain * np.nan_to_num(np.clip(row - trend, -3, 3))
        blank = 1 if seen.any() else np.nan
        of_shocks = garch(*of_shocks, blank * shock / 2 / of_shocks[0], constants)
        of_errors = garch(*of_errors, blank * common / of_errors[0], constants)
    assert found.passing[20] > 0
