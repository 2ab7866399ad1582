"""AR errors, against the dense oracle of a system that has a state for each, written out here."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor import kalman
from tests import oracle

PERIODS, SERIES, STATES = 18, 16, 2
RHO = np.linspace(-0.9, 0.95, SERIES) * (np.arange(SERIES) % 5 != 2)
EVERYTHING = ("design", "obs_var", "obs_intercept", "transition", "state_cov", "state_intercept")


def as_states(case, rho=RHO):
    """The case with a state for each error."""
    periods, size = range(len(case.y)), len(case.mask)
    mean, cov = case.initial_law()

    def joined(own, errors):
        return oracle.block_diag(own, np.diag(errors))

    def shocks(t):
        return case.at("obs_var", min(t, periods[-1]))

    rows = {
        "design": [np.hstack([case.at("design", t), np.eye(SERIES)]) for t in periods],
        "obs_var": np.zeros(SERIES),
        "obs_intercept": [case.at("obs_intercept", t) for t in periods],
        "transition": [joined(case.at("transition", t), rho) for t in periods],
        "state_cov": [joined(case.at("state_cov", t), shocks(t + 1)) for t in periods],
        "state_intercept": [np.pad(case.at("state_intercept", t), (0, SERIES)) for t in periods],
        "initial_mean": np.r_[mean[:size], np.zeros(SERIES)],
        "initial_cov": joined(cov, shocks(0) / (1 - rho**2)),
    }
    return oracle.Case({name: np.array(x) for name, x in rows.items()}, case.y, case.diffuse)


def with_gaps(seed=0, **options):
    """Late starts, a ragged edge, a blank row, and gaps that are short, long and very long."""
    options = {"n_periods": PERIODS, "n_series": SERIES, "n_states": STATES} | options
    case = oracle.random_case(seed, **options)
    y = case.y
    y[:5, 0] = y[:1, 9] = y[-2:, ::3] = y[7] = np.nan
    y[1:6, 2] = y[8:14, 4] = y[3:9, 5] = y[10:13, 5] = y[1:15, 6] = y[:, 7] = np.nan
    return case


def test_the_gaps_of_these_tests_are_crossed_in_all_three_ways():
    case = with_gaps()
    gaps = kalman.gaps_for(case.system().with_ar_errors(RHO).ar_errors, [~np.isnan(case.y)])
    assert gaps.longest == 2 and len(gaps.carried) and gaps.long.n_slots
    assert kalman.saves_states(kalman.ARErrors(None, STATES, ()), gaps, SERIES)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start": "diffuse"},
        {"start": "stationary", "diffuse": (1,), "varying": EVERYTHING},
        {"start": "stationary", "n_states": 3, "n_loaded": 1, "exact": (3,)},
    ],
    ids=["known", "diffuse", "varying", "promises"],
)
def test_the_likelihood_is_that_of_the_errors_as_states(options):
    for seed in range(3):
        case = with_gaps(seed, **options)
        found = ssf.loglik(case.system().with_ar_errors(RHO), case.y)
        oracle.assert_close(found, oracle.loglik(as_states(case)))


def test_the_whole_system_filters_smooths_and_forecasts():
    case = with_gaps(start="stationary", varying=("obs_var",))
    system, wanted = case.system().with_ar_errors(RHO), as_states(case)
    oracle.assert_matches(ssf.kalman_smoother(system, case.y), oracle.kalman_smoother(wanted))
    oracle.assert_matches(ssf.forecast(system, case.y[:-2], 2), oracle.forecast(wanted, 2))


def test_the_gradient_agrees_with_differences_of_the_oracle():
    case = with_gaps(varying=("obs_var",))
    rng = np.random.default_rng(1)

    def value(point):
        return ssf.loglik(case.system(point[0]).with_ar_errors(point[1]), case.y, fallback=False)

    gradient = jax.jit(jax.grad(value))((case.arrays, RHO))
    for name in ("design", "obs_var", "obs_intercept", "transition", "persistence"):
        slope = gradient[1] if name == "persistence" else gradient[0][name]
        step = 1e-5 * rng.normal(size=slope.shape)
        ends = [
            as_states(case, RHO + move)
            if name == "persistence"
            else as_states(case.changed(**{name: case.arrays[name] + move}))
            for move in (step, -step)
        ]
        change = (oracle.loglik(ends[0]) - oracle.loglik(ends[1])) / 2
        assert np.vdot(slope, step) == pytest.approx(change, rel=1e-5), name


def test_traced_data_and_batches_find_their_gaps_when_they_run():
    case = oracle.random_case(0, n_periods=PERIODS, n_series=SERIES, n_states=1)
    batch = jax.jit(
        jax.vmap(lambda rho, y: ssf.loglik(case.system().with_ar_errors(rho), y), (0, None))
    )
    outside = [np.where(np.arange(SERIES) == 3, bad, RHO) for bad in (1.0, -1.5, np.nan)]
    for missing in (slice(0, 4), slice(5, 10), slice(2, 15)):  # late; bridged; too long
        case.y[missing, 1 + missing.start] = np.nan
        found = batch(np.array([RHO, *outside]), case.y)
        oracle.assert_close(found[0], oracle.loglik(as_states(case)))
        assert np.all(found[1:] == -np.inf)


@pytest.mark.slow
def test_the_hessian_agrees_with_differences_of_the_gradient():
    case = with_gaps(exact=())

    def value(rho):
        return ssf.loglik(case.system().with_ar_errors(rho), case.y, fallback=False)

    gradient = jax.jit(jax.grad(value))
    columns = [(gradient(RHO + h) - gradient(RHO - h)) / 2e-6 for h in 1e-6 * np.eye(SERIES)]
    oracle.assert_close(jax.jit(jax.hessian(value))(RHO), np.array(columns), 1e-5)


def test_a_long_gap_in_every_series_takes_lags_and_no_columns_that_it_does_not_need():
    case = oracle.random_case(
        0, n_periods=PERIODS, n_series=SERIES, n_states=1, blank_rows=range(4, 12)
    )
    system = case.system().with_ar_errors(RHO)
    gaps = kalman.Gaps(None, None, np.arange(0), 9, (7, 8))
    small = jax.jit(kalman.quasi_differenced)(system, gaps, kalman.Observations.of(case.y))
    oracle.assert_close(ssf.loglik(*small), oracle.loglik(as_states(case)))
    wide = kalman.gaps_for(system.ar_errors, [np.tile(~np.isnan(case.y), 20)])
    assert (wide.bridged, wide.long, len(wide.carried)) == ([1, 2, 3, 4, 5, 6, 9], None, 0)


def test_a_change_of_units_changes_only_the_jacobian():
    case, units = with_gaps(), np.geomspace(1e-9, 1e9, SERIES)
    arrays = case.arrays
    scaled = case.changed(
        design=arrays["design"] * units[:, None],
        obs_var=arrays["obs_var"] * units**2,
        obs_intercept=arrays["obs_intercept"] * units,
    )
    found = kalman.loglik_and_error(scaled.system().with_ar_errors(RHO), case.y * units)
    jacobian = np.isfinite(case.y).sum(0) @ np.log(units)
    oracle.assert_close(found.result + jacobian, oracle.loglik(as_states(case)))
    assert found.is_trusted


def test_a_changed_system_does_not_keep_the_promise():
    case = with_gaps()
    system, noisy = case.system().with_ar_errors(RHO), np.full(SERIES, 0.5)
    wanted = oracle.loglik(as_states(case).changed(obs_var=noisy))
    oracle.assert_close(ssf.loglik(system.replace(obs_var=noisy).dense(), case.y), wanted)
    edited = eqx.tree_at(lambda own: own.obs_var, system, noisy)
    with pytest.raises(ssf.InputError, match="changed after `with_ar_errors`"):
        ssf.loglik(edited, case.y)
    assert jax.jit(lambda own: ssf.loglik(own, case.y))(edited) == -np.inf


def test_mistakes_are_named():
    case = with_gaps()
    system = case.system()
    mistakes = {
        "between -1 and 1, but is 1.0 for series 0": lambda: system.with_ar_errors(1),
        "is nan for series 0": lambda: system.with_ar_errors(jnp.full(SERIES, jnp.nan)),
        r"shape \(3,\), but there are 16 series": lambda: system.with_ar_errors(np.zeros(3)),
        "must hold numbers": lambda: system.with_ar_errors("high"),
        "AR errors already": lambda: system.with_ar_errors(0.5).with_ar_errors(0.5),
        "not `obs_cov`": lambda: with_gaps(obs_rank=SERIES).system().with_ar_errors(0.5),
        "`obs_var` is negative for series 0": lambda: ssf.loglik(
            case.changed(obs_var=-np.ones(SERIES)).system().with_ar_errors(0.5), case.y
        ),
        "`n_loaded` is 1": lambda: ssf.loglik(
            system.replace(n_loaded=1, exact=()).with_ar_errors(0.5), case.y
        ),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ssf.InputError, match=message):
            mistake()
