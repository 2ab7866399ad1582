"""Programs that are kept between processes. Clearing JAX's caches stands for a new process."""

import os
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.compiling import Jitted, _jit, _programs, _store, jit, load_ahead
from ssfactor.kalman import _guard, _numerics
from ssfactor.kalman.tools import _forecast

STATES = np.arange(6.0, dtype=np.float32).reshape(3, 2)
SYSTEM = jax.tree.map(
    lambda x: x.astype(np.float32),
    ssf.StateSpace(
        design=np.array([[1.0, 2.0]]),
        obs_var=np.ones(1),
        transition=np.eye(2) / 2,
        state_cov=np.eye(2),
        initial=ssf.Initial.known(np.zeros(2), np.eye(2)),
    ),
)
signal = jit(_forecast.signal)


@pytest.fixture
def folder(tmp_path):
    ssf.keep_compiled(tmp_path)
    _jit._programs.clear()
    return tmp_path / "compiled"


@pytest.fixture
def anew(monkeypatch):
    """Call something as a new process would, and say whether that compiled."""
    compiled, compile = [], _programs._compile
    monkeypatch.setattr(_programs, "_compile", lambda *x: compiled.append(x) or compile(*x))

    def call(function, *args):
        _jit._programs.clear()
        compiled.clear()
        result = function(*args)
        for thread in threading.enumerate():
            if thread.name == "ssfactor compiler":
                thread.join()
        return result, bool(compiled)

    return call


def answers(anew):
    result, compiled = anew(signal, SYSTEM, STATES)
    np.testing.assert_array_equal(result, [[2], [8], [14]])
    return compiled


def test_the_second_process_neither_traces_nor_compiles(folder, anew, monkeypatch):
    y = STATES[:, :1]
    first, compiled = anew(ssf.kalman_filter, SYSTEM, y)
    assert compiled and folder.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(_guard, "_placed", None)
    second, compiled = anew(ssf.kalman_filter, SYSTEM, y)
    assert not compiled and type(second) is type(first)
    jax.tree.map(np.testing.assert_array_equal, second, first)


@pytest.mark.parametrize("part", ["_code", "_machine"])
def test_other_code_or_another_machine_compiles_again(folder, anew, monkeypatch, part):
    assert answers(anew) and not answers(anew)
    monkeypatch.setattr(_store, part, lambda: "other")
    assert answers(anew)


def test_other_settings_compile_again(folder, anew):
    assert answers(anew)
    with jax.default_matmul_precision("highest"):
        assert answers(anew)


def test_a_users_function_is_never_stale(folder, anew):
    weight = [2.0]
    own = jit(lambda x: weight[0] * x)
    assert anew(own, STATES)[1] and not anew(own, STATES)[1]
    weight[0] = 3.0
    result, compiled = anew(own, STATES)
    assert compiled and result[0, 1] == 3


@pytest.mark.parametrize("damage", ["empty", "cut short", "one bit", "another entry", "a folder"])
def test_a_bad_entry_costs_time_only(folder, anew, damage):
    answers(anew)
    (entry,) = folder.iterdir()
    content = entry.read_bytes()
    if damage == "another entry":
        anew(signal, SYSTEM, STATES[:2])
        (other,) = set(folder.iterdir()) - {entry}
        other.replace(entry)
    elif damage == "a folder":
        entry.unlink()
        entry.mkdir()
    else:
        flipped = content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]
        entry.write_bytes({"empty": b"", "cut short": content[:-99], "one bit": flipped}[damage])
    assert answers(anew)


def test_a_full_disk_costs_time_only(folder, anew, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert answers(anew) and answers(anew) and not list(folder.iterdir())


def test_the_folder_is_bounded_and_drops_what_was_used_least(folder, anew, monkeypatch):
    answers(anew)
    (entry,) = folder.iterdir()
    monkeypatch.setattr(_store, "_MOST_BYTES", int(2.5 * entry.stat().st_size))
    for rows in (4, 5, 6):
        anew(signal, SYSTEM, np.ones((rows, 2), np.float32))
        for path in folder.iterdir():  # some file systems keep whole seconds only
            os.utime(path, (path.stat().st_mtime - 10,) * 2)
        assert not answers(anew)
    assert len(list(folder.iterdir())) == 2


def test_programs_loaded_ahead_are_read_once_and_keep_their_place(folder, anew, monkeypatch):
    answers(anew)
    (entry,) = folder.iterdir()
    os.utime(entry, (1e9, 1e9))
    monkeypatch.setattr(_programs, "_ahead", {})
    load_ahead()
    _programs._ahead[entry].result()
    assert entry.stat().st_mtime == 1e9
    monkeypatch.setattr(_store, "read", None)
    assert not answers(anew) and entry.stat().st_mtime > 1e9


def test_another_machines_programs_are_not_loaded_ahead(folder, anew, monkeypatch):
    answers(anew)
    monkeypatch.setattr(_programs, "_ahead", {})
    monkeypatch.setattr(_store, "_machine", lambda: "other")
    load_ahead()
    assert not _programs._ahead


def test_an_option_that_the_compiler_lacks_is_dropped(anew, monkeypatch):
    monkeypatch.setattr(_programs, "_OPTIONS", {"xla_no_such_option": True})
    assert answers(anew) and not _programs._OPTIONS


def test_other_files_in_the_folder_are_never_deleted(folder, anew, monkeypatch):
    (folder / "paper.pdf").write_text("mine")
    folder.chmod(0o775)
    monkeypatch.setattr(_store, "_MOST_BYTES", 1)
    ssf.keep_compiled(folder.parent)
    answers(anew)
    assert [path.name for path in folder.iterdir()] == ["paper.pdf"]


def test_source_that_changed_after_the_import_names_no_program(monkeypatch):
    assert _store._code.__wrapped__() == _store._code.__wrapped__()
    monkeypatch.setattr(ssf, "_IMPORTED", 0)
    assert _store._code.__wrapped__() != _store._code()


def test_a_failed_compilation_is_tried_again(monkeypatch):
    _jit._programs.clear()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(_programs, "_compile", lambda *_: 1 / 0)
        signal(SYSTEM, STATES[:1])
    assert signal(SYSTEM, STATES[:1]) == 2


def test_a_folder_that_others_could_write_to_is_emptied(folder, anew):
    answers(anew)
    folder.chmod(0o777)
    ssf.keep_compiled(folder.parent)
    assert folder.stat().st_mode & 0o777 == 0o700 and answers(anew)


FIT = """
import sys, jax, ssfactor as ssf
from ssfactor.simulation import supervised_panel
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
periods, target = int(sys.argv[1]), sys.argv[2]
fit = ssf.SupervisedFactor(1).fit(supervised_panel(90, 6, 1).data[:periods], target)
assert fit.converged and fit.method == "collapsed"
print(fit.loglik, fit.forecast(2)["mean"].sum(), fit.supervision_ratio().sum().item())
print(sum("backend_compile" in x for x in events), "evosax" in sys.modules, "optax" in sys.modules)
"""


@pytest.mark.slow
def test_two_processes_at_once_and_then_one_more_month_of_another_target(tmp_path):
    settings = os.environ | {"SSFACTOR_CACHE": str(tmp_path), "SSFACTOR_KEEP_COMPILED": "1"}

    def start(*arguments):
        command = [sys.executable, "-c", FIT, *arguments]
        return subprocess.Popen(command, env=settings, stdout=subprocess.PIPE, text=True)

    def lines(process):
        output = process.communicate()[0]
        assert process.returncode == 0
        return output.splitlines()

    first, twin = map(lines, [start("80", "target"), start("80", "target")])
    again, later = map(lines, [start("80", "target"), start("81", "x1")])
    assert first[0] == twin[0] == again[0] != later[0]
    assert again[1] == later[1] == "0 False False"


def test_a_setting_that_is_a_numpy_scalar_counts_by_its_value(folder, anew):
    assert all(anew(signal, SYSTEM.replace(n_loaded=np.int64(k)), STATES)[1] for k in (1, 2))


def test_a_spent_argument_is_overwritten_in_place():
    matrix = jax.device_put(np.triu(np.ones((3, 3), np.float32)), may_alias=False)
    assert Jitted(_numerics.symmetric, spent=1)(matrix).sum() == 6 and matrix.is_deleted()
