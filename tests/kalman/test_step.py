import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssfactor as ssf
from tests import oracle

EVERYTHING = "design", "obs_var", "obs_intercept", "transition", "state_cov", "state_intercept"
CASES = {
    "in turn": {"varying": EVERYTHING},
    "together": {"varying": EVERYTHING, "exact": ()},
    "together, on two states": {"exact": (), "n_loaded": 2, "start": "stationary"},
    "exact and diffuse": {"zero_variances": (1,), "diffuse": (0,), "sparse_rows": (0,)},
}


@jax.jit
def by_steps(system, y):
    def period(belief, t):
        found = ssf.step.update(system.at(t), belief, y[t])
        return ssf.step.predict(system.at(t), found.belief), (belief, found)

    return jax.lax.scan(period, ssf.step.start(system), jnp.arange(len(y)))[1]


@pytest.mark.parametrize("name", CASES)
def test_a_scan_of_steps_is_the_dense_filter(name):
    for seed in range(3):
        case = oracle.random_case(seed, missing=0.2, blank_rows=(3,), **CASES[name])
        wanted = oracle.kalman_filter(case)
        before, found = by_steps(case.system(), case.y)
        oracle.assert_close(found.loglik, wanted.loglik_by_period)
        oracle.assert_close(found.belief.mean[2:], wanted.filtered_mean[2:])
        oracle.assert_close(found.belief.cov[2:], wanted.filtered_cov[2:])

        for t in (2, 3, 7):
            design, seen = case.at("design", t), ~np.isnan(case.y[t])
            cov = design @ wanted.predicted_cov[t] @ design.T + case.at("obs_cov", t)
            error = case.y[t] - case.at("obs_intercept", t) - design @ wanted.predicted_mean[t]
            error, inverse = np.nan_to_num(error), np.zeros_like(cov)
            inverse[np.ix_(seen, seen)] = np.linalg.inv(cov[np.ix_(seen, seen)])
            oracle.assert_close(before.mean[t], wanted.predicted_mean[t])
            oracle.assert_close(found.error[t], error)
            oracle.assert_close(found.variance[t], np.diag(cov))
            oracle.assert_close(found.score[t], design.T @ inverse @ error)
            oracle.assert_close(found.information[t], design.T @ inverse @ design)
            oracle.assert_close(found.error_score[t], inverse @ error)
            oracle.assert_close(found.error_information[t], np.diag(inverse))


@pytest.mark.parametrize("exact", [None, ()])
def test_the_gradient_through_gaps_is_the_engines(exact):
    case = oracle.random_case(0, missing=0.3, exact=exact)
    found = jax.grad(lambda system: by_steps(system, case.y)[1].loglik.sum())(case.system())
    wanted = jax.grad(ssf.loglik)(case.system(), case.y)
    for name in EVERYTHING:
        oracle.assert_close(getattr(found, name), getattr(wanted, name), name=name)


def test_a_mask_marks_a_missing_cell():
    case = oracle.random_case(0, missing=0.4)
    system, masked = case.system(), np.ma.array(np.nan_to_num(case.y[0]), mask=np.isnan(case.y[0]))
    assert masked.mask.any()
    found = ssf.step.update(system, ssf.step.start(system), masked)
    oracle.assert_close(found.loglik, oracle.kalman_filter(case).loglik_by_period[0])


def test_mistakes_are_named():
    case = oracle.random_case(0, varying=("design",))
    system = case.system()
    belief = ssf.step.start(system)
    with pytest.raises(ssf.InputError, match=r"`design` varies.*system\.at"):
        ssf.step.predict(system, belief)
    with pytest.raises(ssf.InputError, match="one row of 6 series"):
        ssf.step.update(system.at(0), belief, case.y)
    with pytest.raises(ssf.InputError, match="3 states"):
        ssf.step.update(system.at(0), ssf.step.Belief(np.zeros(2), np.eye(2)), case.y[0])
    with pytest.raises(ssf.InputError, match="obs_var"):
        ssf.step.update(oracle.random_case(0, obs_rank=6).system(), belief, case.y[0])
