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


@pytest.mark.parametrize(("n_periods", "n_states"), [(1, 1), (30, 8)])
def test_the_kernel_is_used_at_both_ends_of_its_range(n_periods, n_states):
    assert "xla_cpu_small_call" in lowered_and_checked(n_periods=n_periods, n_states=n_states)


def test_the_plain_loop_takes_over_when_the_annotation_is_gone(monkeypatch):
    monkeypatch.delattr(scheduling_groups, "xla_metadata_call")
    assert "xla_cpu_small_call" not in lowered_and_checked(n_periods=11, n_states=2)


@pytest.mark.slow
def test_the_trial_of_an_untested_release_ignores_the_working_folder(monkeypatch, tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", ".")
    assert _kernel._survives_in_a_child()


def test_a_release_that_aborts_is_tried_once(monkeypatch, tmp_path):
    monkeypatch.setenv("SSFACTOR_CACHE", str(tmp_path))
    monkeypatch.setattr(_kernel, "_TESTED_JAXLIB", ())
    canary = f"import os; open({str(tmp_path / 'runs')!r}, 'a', 1).write('ran\\n'); os.abort()"
    monkeypatch.setattr(_kernel, "_CANARY", canary)
    assert not _kernel._survives.__wrapped__() and not _kernel._survives.__wrapped__()
    assert (tmp_path / "runs").read_text() == "ran\n"
