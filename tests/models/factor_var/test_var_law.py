"""The VAR's filter, joint law and regressions, against dense calculations and the Kalman engine."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ssfactor as ssf
from ssfactor.models.factor_var import _estimate, _filter, _law, _regressions
from ssfactor.models.factor_var._regressions import Equations
from ssfactor.models.factor_var._start import own_pattern
from ssfactor.models.frame._prior import CrossProducts, MarginalLikelihood, ShrinkagePrior
from ssfactor.models.results._joint import Sums
from tests.lapack import batched_calls


def holed(fit):
    """With gaps in a part of an identity, in its total, and in a series of no identity."""
    levels = fit.sample.panel.levels
    levels.loc["2025-09", "unemployment"] = levels.loc["2025-11":, "production"] = np.nan
    levels.loc["2025-12", ["goods jobs", "long rate", "term spread"]] = np.nan
    panel = ssf.Panel(levels, fit.sample.panel.codes)
    return fit._on(dataclasses.replace(fit.sample, panel=panel))


def plain_responses(fit, variances, is_due, shocks):
    """The manual's equations for departures from a path, one series and one row at a time."""
    own, count = fit.estimate.dynamics, shocks.shape[1]
    others, mine = (special.erf(x / np.sqrt(2 * variances)) for x in (own.limits, own.own_limits))
    values, trend = [np.zeros(count)] * 12, np.zeros(count)
    for due, shock in zip(is_due, shocks, strict=True):
        gaps = np.array(values[:-13:-1]) - trend
        means = [own.is_regressor * others * gaps[:length].mean(0) for length in (1, 3, 12)]
        common = sum(mean @ basis for mean, basis in zip(means, own.basis, strict=True))
        now = np.zeros(count)
        for i, row in enumerate(own.coefficients):
            now[i] = trend[i] + mine[i] * row[:12] @ gaps[:, i] + shock[i]
            now[i] -= (1 - mine[i]) * own.reverses[i] * own.reversals @ gaps[:, i]
            now[i] += row[12] * own.pulls[i] @ means[0][own.spreads]
            now[i] += 0 if i in own.slow else row[13:] @ common
        for i, basis in zip(own.slow, own.slow_basis, strict=True):
            sums = np.array([1, 2, 3, 2, 1]) / 9 @ np.vstack([now - trend, gaps[:4]])
            sums[[*own.slow, *own.derived]] = 0
            now[i] += own.coefficients[i, 13:] @ (sums @ basis)
        for i, present, past in zip(own.derived, own.now, own.before, strict=True):
            now[i] = present @ now + past @ values[-1] + shock[i]
        trend = trend + own.gains * due * mine * (now - trend)
        values.append(now)
    return np.array(values[12:])


def test_the_law_is_dense_gaussian_conditioning(fit):
    fit = holed(fit)
    cells, periods = fit._cells, len(fit.index)
    joint = cells.joint({0: np.array([periods + 5])})
    rows = slice(joint.since, joint.since + len(joint.law.mean))
    path = jax.tree.map(lambda x: x[rows], cells.path(0))
    is_due, past = cells.calendar(rows.stop).is_due[rows], periods - joint.since
    size, count = path.values.size, path.values.shape[1]
    variances = path.volatility.variance
    units = np.eye(size).reshape(size, -1, count)
    link = np.array([plain_responses(fit, variances[past], is_due, x).ravel() for x in units]).T

    more = path.aftershocks.copy()
    more[:past, fit.estimate.dynamics.is_regressor] = 0
    sd = np.sqrt(variances * path.scale[:, None] ** 2 + more) * is_due
    derived = fit.estimate.dynamics.derived
    sd[:, derived] = 0
    correlation = np.kron(np.eye(len(sd)), fit.estimate.shocks.correlation)
    cov = link @ (np.outer(sd, sd) * correlation) @ link.T
    is_seen = np.zeros(sd.shape, bool)
    is_seen[:past] = np.isfinite(cells._data[joint.since :])
    total = fit.sample.series.index("jobs")
    # Only the last total says more than its parts do, since one of those is missing.
    is_news = is_seen.copy()
    is_news[:, derived] = False
    is_news[past - 1, total] = True
    seen = is_news.ravel()
    shocks = path.shocks.copy()
    shocks[:, derived] *= is_news[:, derived]
    mean = path.values.ravel() - link @ shocks.ravel()
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    mean = mean + gain @ (path.values.ravel() - mean)[seen]
    cov = cov - gain @ cov[seen]

    is_open = (~is_seen & is_due).ravel() & ~np.isin(np.arange(size) % count, derived)
    assert is_open[: past * count].sum() == 8
    assert np.abs(joint.law.mean - path.values).max() > 0.01  # the law is not the filter
    assert_allclose(joint.law.mean.ravel()[is_open], mean[is_open], atol=1e-6)
    with jax.enable_x64():
        found = joint._run(1, "moments", joint.law, units[is_open])
    assert_allclose(found.cov, cov[np.ix_(is_open, is_open)], atol=1e-6)


def test_the_law_is_the_kalman_smoother_of_the_companion_form():
    rng = np.random.default_rng(0)
    values = np.cumsum(rng.uniform(-1, 1, (81, 3)) @ rng.normal(size=(3, 3)), axis=0)
    values = pd.DataFrame(values[1:] - 0.98 * values[:-1], columns=[*"abc"])
    values.iloc[[-4, -1], 0] = values.iloc[-2:, 1] = np.nan
    fit = ssf.FactorVAR(lags=2).fit(values)
    own = fit.estimate.dynamics.replace(limits=np.full(3, 1e9), own_limits=np.full(3, 1e9))
    fit = dataclasses.replace(fit, estimate=fit.estimate._replace(dynamics=own))
    joint = fit._cells.joint({0: np.array([85])})
    path = jax.tree.map(lambda x: x[joint.since - 2 :], fit._cells.path(0))

    # The state is (z[t], z[t-1], the trend before z[t]).
    cross = np.einsum("aj,ank,ek->jen", own.averages, own.basis, own.coefficients[:, 3:])
    first, second = cross + [np.diag(x) for x in own.coefficients[:, :2].T]
    one, none, gain = np.eye(3), np.zeros((3, 3)), np.diag(own.gains)
    trend = np.hstack([gain, none, one - gain])
    ahead = np.hstack([first, second, none]) + (one - first - second) @ trend
    transition = np.vstack([ahead, np.eye(3, 9), trend])
    sd = (np.sqrt(path.volatility.variance) * path.scale[:, None])[2:15]
    covs = np.pad(
        sd[:, :, None] * sd[:, None] * fit.estimate.shocks.correlation, [(0, 0), (0, 6), (0, 6)]
    )
    start = transition @ np.r_[path.values[1], path.values[0], path.trend[1]]
    with jax.enable_x64():
        system = ssf.StateSpace(
            design=np.eye(3, 9),
            obs_var=np.zeros(3),
            transition=transition,
            state_cov=covs[1:],
            initial=ssf.Initial.known(start, covs[0]),
        )
        engine = ssf.condition(system, fit.sample.values[joint.since :], 6)
        weights = np.eye(36).reshape(36, 12, 3)
        expected = jax.device_get(engine.moments(weights))
    found = joint._run(1, "moments", joint.law, weights)
    assert_allclose(found.mean, expected.mean, atol=1e-8)
    assert_allclose(found.cov, expected.cov, atol=1e-8)


def test_without_doubt_of_the_coefficients_the_paths_have_the_laws_moments(fit):
    fit = holed(fit)
    certain = fit.estimate._replace(roots=0 * fit.estimate.roots)
    joint = dataclasses.replace(fit, estimate=certain)._cells.joint({0: np.array([362])})
    names = [fit.sample.series.index(x) for x in ("production", "GDP", "long rate")]
    sums = [Sums(column, np.array([359, 362]), np.eye(2)) for column in names]
    assumed = joint.given(sums[2:], np.array([0.1, 0.1]), np.array([0.0, 0.1]))
    for law in (joint, assumed):
        draws = law.deviations(20_000, 0)
        draws = np.hstack([law.part(draws, own.column, own.rows) for own in sums])
        sd = np.sqrt(np.diag(law.moments(sums).cov).clip(0))
        assert_allclose(draws.std(0), sd, rtol=0.06, atol=1e-7)
        assert (np.abs(draws.mean(0)) <= 0.02 * sd + 1e-7).all()
    known = joint.deviations(20_000, 0)[:, -1, names[0]]
    doubted = fit._cells.joint({0: np.array([362])}).deviations(20_000, 0)[:, -1, names[0]]
    assert stats.kurtosis(known) > 1.5
    assert 1.003 < doubted.std() / known.std() < 1.2


def test_the_evidence_and_the_posterior_are_those_of_a_normal_regression():
    rng = np.random.default_rng(0)
    design, outcome, weights = rng.normal(size=(30, 5)), rng.normal(size=30), rng.gamma(3, 1, 30)
    moments = CrossProducts.of(design, outcome[:, None], weights[:, None])
    pattern = np.array([1, 0.5, 0, 2, 1.0])
    prior = ShrinkagePrior(np.zeros((1, 5)), pattern[None, None], np.ones(1), np.full(1, 1e9))

    def cov(tightness):
        return design * (tightness * pattern) ** 2 @ design.T + np.diag(1 / weights)

    with jax.enable_x64():
        low, high = (
            float(MarginalLikelihood(moments, prior)(np.full((1, 1), x))) for x in (0.1, 0.7)
        )
    density = [stats.multivariate_normal.logpdf(outcome, cov=cov(x)) for x in (0.1, 0.7)]
    assert high - low == pytest.approx(density[1] - density[0])
    mean, root, count = _estimate.computed(_regressions.posterior, moments, 0.7 * pattern[None])
    spread = np.diag((0.7 * pattern) ** 2)
    gain = spread @ design.T @ np.linalg.inv(cov(0.7))
    assert_allclose(mean[0], gain @ outcome, atol=1e-12)
    assert_allclose(root[0] @ root[0].T, spread - gain @ design @ spread, atol=1e-12)
    assert count[0] == pytest.approx(np.trace(design @ gain))


def test_the_programs_lower_for_cuda_and_batch_no_lapack_call_on_a_cpu(fit):
    found, path, sample = fit.estimate, fit._cells.path(0), fit.sample
    calendar, law = fit._cells.calendar(len(path.values)), fit._cells.joint({}).law
    short = jax.tree.map(lambda x: x[: 12 + len(law.mean)], path)
    usable = np.isfinite(path.errors)
    fast, slow = (
        Equations(chosen, usable[:, chosen], own_pattern(sample, 12)[chosen])
        for chosen in (np.arange(3), found.dynamics.slow)
    )
    constants = found.constants

    def everything(dynamics, shocks, path, law, roots):
        whole = found._replace(dynamics=dynamics, shocks=shocks, roots=roots)
        recent = _law.Recent(6, law.calendar, law.unknown)
        return (
            _filter.filtered(dynamics, shocks, constants, path.errors, calendar),
            _regressions.of_fast(dynamics, constants, path, fast, 4),
            _regressions.of_slow(dynamics, constants, path, slow, 4),
            _law.law_of(dynamics, shocks, jax.tree.map(lambda x: x[:12], path), recent),
            _law.path_errors(law, whole, jax.tree.map(jax.numpy.asarray, short), np.int64(0), 1),
        )

    with jax.enable_x64():
        traced = jax.jit(everything).trace(found.dynamics, found.shocks, path, law, found.roots)
        assert "lapack" not in traced.lower(lowering_platforms=("cuda",)).as_text()
        assert not batched_calls(traced.lower().as_text())
