"""A few dozen of the badly conditioned systems that `python -m examples.stress` draws."""

import pytest

from examples.stress import draws, exact, verdicts
from tests import oracle


@pytest.mark.slow
@pytest.mark.parametrize("kind", draws.KINDS)
def test_six_digits(kind):
    for seed in range(5):
        draw = draws.draw(kind, seed)
        right = exact.answer(draw)
        for method in ("auto", "square-root"):
            found, refused = verdicts.ours(draw, method)
            assert not refused, (method, seed)
            gaps = verdicts.errors(found, right)
            assert max(gaps.values()) < verdicts.TOLERANCE, (method, seed, gaps)


def test_the_right_answers_are_the_other_oracles():
    options = {"n_periods": 4, "n_series": 3, "intercepts": False, "missing": 0.2}
    case = oracle.random_case(0, start="stationary", diffuse=(0,), **options)
    right = exact.answer(draws.Draw(case.arrays, case.y, case.diffuse))
    smoothed = oracle.kalman_smoother(case)
    oracle.assert_close(right.loglik, smoothed.loglik)
    oracle.assert_close(right.smoothed[0], smoothed.mean)
    oracle.assert_close(right.smoothed[1], smoothed.cov)
    oracle.assert_close(right.filtered[1][-2], oracle.kalman_filter(case).filtered_cov[-2])
    off = right._replace(smoothed=(right.smoothed[0], right.smoothed[1] * (1 + 2e-6)))
    assert [verdicts.verdict(x, False, right) for x in (right, off)] == ["right", "wrong"]
