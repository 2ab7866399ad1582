"""Files that the release wrote are as it left them, and still give its answers."""

import hashlib
import shutil

import pytest

from tests.release import cases
from tests.release.cases import RELEASE
from tests.release.tolerances import ROUNDING, assert_tables

TESTS = RELEASE.parents[1]
SAVED = cases.recorded("saved")


def test_no_file_of_the_release_was_regenerated():
    """If this fails, restore the file: it stands for those on users' disks."""
    sums = (RELEASE / "SHA256SUMS").read_bytes()
    assert (
        hashlib.sha256(sums).hexdigest()
        == "5c6f70b65aa420ba21d174c3946bdff6e1e169198140fe48731428af0da757da"
    )
    changed = [
        name
        for digest, name in map(str.split, sums.decode().splitlines())
        if hashlib.sha256((TESTS / name).read_bytes()).hexdigest() != digest
    ]
    assert not changed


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
