"""Files that the release wrote are as it left them, and still give its answers."""

import hashlib
import shutil
from functools import reduce
from operator import getitem

import pytest

from tests.release import cases
from tests.release.cases import RELEASE
from tests.release.recorded import CORRECTIONS, FOLDER, as_released
from tests.release.tolerances import ROUNDING, assert_tables

TESTS = RELEASE.parents[1]
SAVED = cases.recorded("saved")
DIGESTS = {
    "0.1.0": "5c6f70b65aa420ba21d174c3946bdff6e1e169198140fe48731428af0da757da",
    "0.2.0": "7a3dabe70b95b007fc06caa2f21c3773757f8d967f5f2be1a511560f8c1781ea",
}


@pytest.mark.parametrize("release", DIGESTS)
def test_no_file_of_a_release_was_regenerated(release):
    """If this fails, restore the file: it stands for those on users' disks."""
    sums = (FOLDER / release / "SHA256SUMS").read_bytes()
    assert hashlib.sha256(sums).hexdigest() == DIGESTS[release]
    changed = [
        name
        for digest, name in map(str.split, sums.decode().splitlines())
        if hashlib.sha256((TESTS / name).read_bytes()).hexdigest() != digest
    ]
    assert not changed


def test_each_correction_has_a_reason_and_changes_a_recorded_result():
    for row in CORRECTIONS:
        assert row["reason"] and row["file"] not in ("interface", "flags")
        released = reduce(getitem, row["keys"], as_released(row["release"], row["file"]))
        assert released != row["now"], row["keys"]


@pytest.mark.parametrize("kind", SAVED)
def test_saved_fits_keep_their_estimates(kind):
    fit, wanted = cases.load(kind), SAVED[kind]["estimates"]
    assert fit.converged and fit.loglik == wanted["loglik"]
    assert list(fit.params.index) == list(wanted["params"])
    assert_tables(cases.estimates(fit), {"params": wanted["params"]})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Missing values of")
@pytest.mark.parametrize("kind", SAVED)
def test_saved_fits_forecast_and_take_new_data(kind):
    fit, wanted = cases.load(kind), SAVED[kind]
    newer = cases.appended(kind, fit)
    assert newer.loglik == pytest.approx(wanted["appended"]["loglik"], rel=ROUNDING)
    for each, answers in ((fit, wanted), (newer, wanted["appended"])):
        for name, table in cases.forecasts(kind, each).items():
            assert_tables(table, answers["forecasts"][name])


def test_an_appended_fit_remembers_what_it_was_estimated_from():
    fit = cases.load("appended")
    assert (len(fit.estimated_from.y), len(fit.index)) == (114, 120)


def test_a_checkpoint_of_state_space_models_resumes(tmp_path):
    """It is refused if any model now describes its settings in other words."""
    folder = shutil.copytree(RELEASE / "checkpoint", tmp_path / "checkpoint")

    def written():
        return {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}

    before = written()
    assert cases.backtest(checkpoint=folder) == cases.recorded("results")["backtest"]
    assert written() == before
