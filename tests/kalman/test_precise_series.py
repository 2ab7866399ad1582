"""Collapsing a series with next to no noise spoils the gradient long before the likelihood."""

import pytest

from examples.stress import draws, exact, verdicts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"), [("tiny variance", 1101), ("tiny variance", 1111), ("twin series", 1101)]
)
def test_a_very_precise_series_sends_the_gradient_to_the_fallback(kind, seed):
    draw = draws.draw(kind, seed)
    assert verdicts.verdict(*verdicts.ours(draw, "collapsed"), exact.answer(draw)) == "right"
