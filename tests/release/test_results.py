"""The commands and the library still give the release's answers.

They are in one file so that one process runs both, and compiles each model once.
"""

import numpy as np
import pytest

from tests.release import cases, commands
from tests.release.tolerances import (
    OF_A_FILLED_CELL,
    OF_AN_ERROR,
    ROUNDING,
    assert_forecasts,
    assert_tables,
    loglik_gap,
)

pytestmark = pytest.mark.filterwarnings("ignore:Missing values of")

RESULTS, OUTPUTS = cases.recorded("results"), cases.recorded("outputs")
# Each of these compiles a model or a shape of its own. The default run compiles one.
SLOW = {
    "dynamic-factor",
    "forecast dynamic-factor",
    "reduced-rank",
    "forecast reduced-rank",
    "own",
    "demo",
    "backtest of the default models",
    "load dynamic-factor",
    "load reduced-rank",
}


def each(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in names]


@pytest.mark.parametrize("kind", each(cases.FITS))
def test_fits(kind):
    fit, wanted = cases.FITS[kind](), RESULTS[kind]
    assert fit.converged
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=loglik_gap(wanted))
    params = fit.params
    for name, value in wanted["params"].items():
        allowed = OF_AN_ERROR * wanted["std_errors"][name] + ROUNDING
        assert params[name] == pytest.approx(value, abs=allowed), name
    for units, table in cases.forecasts(kind, fit).items():
        assert_forecasts(table, wanted["forecasts"][units])


@pytest.mark.filterwarnings("ignore:Compiled programs cannot be kept")
@pytest.mark.parametrize("name", each(commands.RUNS))
def test_commands(name):
    shape, document = commands.output(commands.RUNS[name])
    commands.assert_shape(shape, document, OUTPUTS[name])

    if name.startswith("forecast"):
        # Some defaults, such as --error-lags, show only in the numbers.
        fit = RESULTS[document["model"]]
        assert document["loglik"] == pytest.approx(fit["loglik"], abs=loglik_gap(fit))
        table = fit["forecasts"].get("stationary") or fit["forecasts"]["direct"]
        found = {
            column: dict(zip(labels, (row[column] for row in document["forecasts"]), strict=True))
            for column, labels in table.items()
        }
        assert_forecasts(found, table)


@pytest.mark.slow
def test_the_engine():
    found = cases.engine()
    for name, wanted in RESULTS["engine"].items():
        np.testing.assert_allclose(found[name], wanted, ROUNDING, ROUNDING, err_msg=name)


def test_principal_components():
    found, wanted = cases.principal_components(), RESULTS["principal components"]
    assert found["n_factors"] == wanted["n_factors"]
    assert found["objective"] == pytest.approx(wanted["objective"], rel=OF_A_FILLED_CELL)
    for name in ("loadings", "factors"):
        assert_tables(found[name], wanted[name], OF_A_FILLED_CELL)


@pytest.mark.slow
def test_a_backtest():
    assert_forecasts(cases.backtest(), RESULTS["backtest"])
