"""The one-kernel loop is used where it works, and the plain loop takes over where it does not."""

from functools import partial

import jax
import pytest
from jax.experimental import scheduling_groups

from ssfactor import kalman
from ssfactor.kalman.collapsed import _kernel
from tests import oracle


def lowered_and_checked(**structure):
    case = oracle.random_case(0, start="stationary", exact=(0,), **structure)
    function = jax.jit(jax.value_and_grad(partial(kalman.loglik, fallback=False)))
    oracle.assert_close(function(case.system(), case.y)[0], oracle.loglik(case))
    return function.lower(case.system(), case.y).as_text()


@pytest.mark.parametrize(("n_periods", "n_states"), [(1, 1), (30, 12)])
def test_the_kernel_is_used_at_both_ends_of_its_range(n_periods, n_states):
    assert "xla_cpu_small_call" in lowered_and_checked(n_periods=n_periods, n_states=n_states)


def test_the_plain_loop_takes_over_when_the_annotation_is_gone(monkeypatch):
    monkeypatch.delattr(scheduling_groups, "xla_metadata_call")
    assert "xla_cpu_small_call" not in lowered_and_checked(n_periods=11, n_states=2)


@pytest.mark.slow
def test_an_untested_release_that_aborts_is_found_in_a_child_process(monkeypatch):
    monkeypatch.setattr(_kernel, "_TESTED_JAXLIB", ())
    assert _kernel._survives.__wrapped__()
    monkeypatch.setattr(_kernel, "_CANARY", "import os; os.abort()")
    assert not _kernel._survives.__wrapped__()
