"""Which kernels are loaded, and what is said when none can be."""

import os
import subprocess
import sys

import jax
import pytest

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.compiling import _kernels, native_kernels
from tests.saving.fits import frame

afresh = native_kernels.__wrapped__


def test_without_a_library_the_scan_runs_without_a_warning(monkeypatch, tmp_path, recwarn):
    monkeypatch.delenv("SSFACTOR_NATIVE", raising=False)
    monkeypatch.setattr(_kernels, "_FOLDER", tmp_path)
    assert not afresh().are_loaded and "C++17 compiler" in str(afresh()) and not recwarn


def test_a_damaged_library_is_set_aside_with_a_message(monkeypatch, tmp_path):
    monkeypatch.delenv("SSFACTOR_NATIVE", raising=False)
    monkeypatch.setattr(_kernels, "_FOLDER", tmp_path)
    (tmp_path / "kernels-baseline.so").write_text("not a library")
    with pytest.warns(UserWarning, match="kernels-baseline.so.*Install ssfactor again"):
        assert not afresh().are_loaded


def test_so_is_one_that_jaxlib_refuses(monkeypatch):
    def refuse(*_):
        raise jax.errors.JaxRuntimeError("unsupported API version")

    if not native_kernels().are_loaded:
        pytest.skip(native_kernels().detail)
    monkeypatch.setattr(jax.ffi, "register_ffi_target", refuse)
    with pytest.warns(UserWarning, match="unsupported API version"):
        assert not afresh().are_loaded


def test_the_setting(monkeypatch):
    monkeypatch.setenv("SSFACTOR_NATIVE", "0")
    assert str(afresh()) == "JAX scan (SSFACTOR_NATIVE is 0)"
    monkeypatch.setenv("SSFACTOR_NATIVE", "fast")
    with pytest.raises(ssf.InputError, match="SSFACTOR_NATIVE is 'fast'"):
        afresh()


def test_the_version_and_a_summary_say_what_runs(capsys):
    assert main(["--version"]) == 0
    first, *_, last = capsys.readouterr().out.strip().splitlines()
    assert first.strip() == ssf.__version__ and str(native_kernels()) in last
    assert str(native_kernels()) in str(ssf.SupervisedFactor(1).fit(frame(), "target").summary())


FIT = """
import ssfactor as ssf
from ssfactor.simulation import supervised_panel
ssf.keep_compiled()
fit = ssf.SupervisedFactor(1).fit(supervised_panel(60, 5).data, "target")
print(fit.loglik, fit.forecast(1)["mean"].item())
"""


@pytest.mark.slow
def test_kept_programs_serve_every_setting(tmp_path):
    answers = []
    for setting in ("1", "0", "baseline", "avx2"):
        settings = os.environ | {"SSFACTOR_NATIVE": setting, "SSFACTOR_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", FIT], env=settings, capture_output=True)
        assert done.returncode == 0, done.stderr
        answers.append(list(map(float, done.stdout.split())))
    assert all(answer == pytest.approx(answers[0], abs=1e-4) for answer in answers)
