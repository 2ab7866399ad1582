"""Every model on awkward data, and every fit through a file."""

import json
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ssfactor as ssf
from tests.saving.fits import FITTERS, OWN, answer, fitted, frame

RELEASED = Path(__file__).parent / "format_1"
ROOT = Path(__file__).parents[2]
AWKWARD = {
    "constant": lambda x: x.assign(x2=4.0),
    "duplicated": lambda x: x.assign(x2=x["x1"]),
    "two values": lambda x: x.assign(x2=x["x2"].where(np.isin(np.arange(60), (5, 40)))),
    "two distinct values": lambda x: x.assign(x2=1.0 * (x["x2"] > 1)),
    "target missing at the end": lambda x: x.assign(target=x["target"].iloc[:-4]),
    "huge": lambda x: x * 1e12,
    "tiny": lambda x: x * 1e-12,
    "outlier": lambda x: x.assign(
        target=x["target"] + 100 * x["target"].std() * (np.arange(60) == 30)
    ),
    "trending": lambda x: (x + 3).cumsum(),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("kind", [kind for kind in FITTERS if kind != "backtest"])
def test_awkward_data_give_a_finite_fit_or_a_named_cause(kind, case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = FITTERS[kind](AWKWARD[case](frame()))
        except ssf.InputError as error:
            assert case in ("constant", "duplicated", "two values", "two distinct values")
            assert "'x2'" in str(error)
            return
        assert np.isfinite(answer(fit)).all()
    categories = {warning.category for warning in caught}
    assert fit.converged != (ssf.ConvergenceWarning in categories)
    assert fit.converged or case not in ("huge", "tiny", "target missing at the end")
    assert RuntimeWarning not in categories
    if case == "trending" and kind != "own_model":
        assert any("stationary" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_loaded_fits_answer_exactly_as_the_saved_ones_in_a_new_process(tmp_path):
    for kind in FITTERS:
        fitted(kind).save(tmp_path / f"{kind}.ssf")
    script = (
        "import json, sys, ssfactor, tests.conftest; from tests.saving.fits import *;"
        "print(json.dumps([answer(ssfactor.load(f'{sys.argv[1]}/{k}.ssf', OWN)) for k in FITTERS]))"
    )
    child = subprocess.run(
        [sys.executable, "-c", script, tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    assert json.loads(child.stdout) == [answer(fitted(kind)) for kind in FITTERS]


@pytest.mark.parametrize("kind", FITTERS)
def test_files_of_format_1_still_open(kind):
    wanted = json.loads((RELEASED / "answers.json").read_text())[kind]
    np.testing.assert_allclose(
        answer(ssf.load(RELEASED / f"{kind}.ssf", OWN)), wanted, rtol=1e-8, atol=1e-10
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfactor.errors.DataWarning")
@pytest.mark.parametrize("kind", ["supervised", "reduced_rank"])
def test_a_loaded_fit_is_whole(kind):
    fit = ssf.load(RELEASED / f"{kind}.ssf", OWN)
    revised = fit.sample.panel.levels.iloc[-1:] + 1
    assert fit.append(revised).loglik != pytest.approx(fit.loglik)
    assert fit.append(fit.sample.panel).loglik == pytest.approx(fit.loglik)
    assert (fit.inference()["std_error"] > 0).any()
    assert np.isfinite(fit.impulse_responses(2)).all().all()


def test_own_code_is_asked_for_and_never_imported(tmp_path):
    with pytest.raises(ssf.InputError, match="'Drift'"):
        ssf.load(RELEASED / "reduced_rank.ssf")
    for fit in (
        {"type": "library", "name": "this.Zen", "fields": {}},
        {"type": "function", "name": "this"},
    ):
        with zipfile.ZipFile(tmp_path / "odd.ssf", "w") as archive:
            archive.writestr("fit.json", json.dumps({"format": 1, "fit": fit}))
        with pytest.raises(ssf.InputError):
            ssf.load(tmp_path / "odd.ssf")
    assert "this" not in sys.modules


def test_newer_absent_and_damaged_files_are_named(tmp_path):
    path, whole = tmp_path / "fit.ssf", (RELEASED / "lad.ssf").read_bytes()
    with pytest.raises(ssf.InputError, match="Cannot read"):
        ssf.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("fit.json", json.dumps({"format": 2}))
    with pytest.raises(ssf.InputError, match="newer release"):
        ssf.load(path)
    wanted, rng, refused = ssf.load(RELEASED / "lad.ssf").factors, np.random.default_rng(0), 0
    for position in rng.integers(len(whole), size=60):
        for content in (
            whole[:position],
            whole[:position] + bytes([whole[position] ^ 16]) + whole[position + 1 :],
        ):
            path.write_bytes(content)
            try:
                assert ssf.load(path).factors.equals(wanted)
            except ssf.InputError as error:
                refused += "fit.ssf" in str(error)
    assert refused > 90


@pytest.mark.slow
def test_a_save_that_is_killed_leaves_the_earlier_file(tmp_path):
    path, earlier = tmp_path / "fit.ssf", (RELEASED / "lad.ssf").read_bytes()
    path.write_bytes(earlier)
    script = (
        "import sys, time, numpy, ssfactor; fit = ssfactor.load(sys.argv[1]);"
        "numpy.lib.format.write_array = lambda *_, **__: (print(flush=True), time.sleep(600));"
        "fit.save(sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE) as child:
        assert child.stdout.readline() == b"\n"
        child.kill()
    assert path.read_bytes() == earlier


def test_too_large_a_model_is_refused_before_it_is_built():
    wide = np.random.default_rng(0).normal(size=(40, 30_000))
    with pytest.raises(ssf.InputError, match="GiB"):
        ssf.ReducedRank(first_loadings="prior").fit(wide, 0)
    with pytest.raises(ssf.InputError, match="GiB"):
        ssf.DynamicFactor(1, error_lags=1).fit(wide)
    with pytest.raises(ssf.InputError, match="GiB"):
        fitted("supervised").forecast(10**6)


def test_new_rows_and_positions_follow_the_order_that_fit_was_given(tmp_path):
    values = frame().to_numpy()[:, ::-1]
    fit = ssf.SupervisedFactor(1).fit(values, 0)
    fit.save(tmp_path / "fit.ssf")
    for each in (fit, ssf.load(tmp_path / "fit.ssf")):
        assert each.forecast(1, series=0).equals(fit.forecast(1))
        levels = each.sample.updated(np.arange(7.0)).panel.levels
        assert levels.iloc[-1].sort_index().tolist() == list(range(7))
    with pytest.raises(ssf.InputError, match="numbered from 0"):
        fit.append(levels.iloc[-1:].reset_index(drop=True))


def test_a_series_is_appended_by_its_labels():
    data = frame()
    updated = ssf.Panel(data.iloc[:-1]).updated(data.iloc[-1][::-1])
    assert updated.levels.equals(data)
