"""The saved files, the commands and the library still give the answers of release 0.2.0."""

import shutil

import pytest

import ssfactor as ssf
from tests.release import cases_0_2 as cases, commands
from tests.release.cases_0_2 import RELEASE
from tests.release.recorded import as_corrected, as_released
from tests.release.tolerances import assert_forecasts, assert_tables

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")

SAVED, RESULTS, OUTPUTS = (as_corrected("0.2.0", file) for file in ("saved", "results", "outputs"))


@pytest.mark.parametrize("kind", SAVED)
def test_saved_fits_keep_their_estimates(kind):
    fit, wanted = ssf.load(RELEASE / f"{kind}.ssf"), SAVED[kind]
    assert fit.converged and fit.loglik == wanted["likelihoods"]["loglik"]["saved"]
    assert_tables(cases.table(fit.params.to_frame()), wanted["params"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAVED)
def test_saved_fits_forecast_and_take_new_data(kind):
    found = cases.answers(kind, ssf.load(RELEASE / f"{kind}.ssf"))
    for name, wanted in SAVED[kind].items():
        assert_tables(found[name], wanted)


@pytest.mark.slow
@pytest.mark.parametrize("kind", cases.FITS)
def test_fits(kind):
    fit = cases.FITS[kind]()
    assert fit.converged
    for units, table in cases.forecasts(kind, fit).items():
        assert_forecasts(table, RESULTS[kind][units])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Compiled programs cannot be kept")
@pytest.mark.parametrize("name", cases.RUNS)
def test_commands(name):
    shape, document = commands.output(cases.RUNS[name], RELEASE)
    commands.assert_shape(shape, document, OUTPUTS[name])
    if wanted := RESULTS.get(f"command {name}"):
        assert_forecasts(cases.printed_forecasts(document), wanted)


@pytest.mark.slow
def test_a_backtest():
    assert_forecasts(cases.backtest(), RESULTS["backtest"])


def test_a_checkpoint_of_the_new_models_resumes(tmp_path):
    folder = shutil.copytree(RELEASE / "checkpoint", tmp_path / "checkpoint")
    assert cases.backtest(checkpoint=folder) == as_released("0.2.0", "results")["backtest"]


def test_the_tests_of_accuracy():
    found = cases.accuracy_tests()
    for name, wanted in RESULTS["accuracy tests"].items():
        assert_tables(found[name], wanted)


def test_the_test_of_rank():
    assert_tables(cases.rank_test(), RESULTS["rank test"])
