"""How far an answer may be from the release's, given the rules by which the optimisers stop."""

import pytest

# The release's fits stop when no derivative exceeds this, per rough standard error. With exact and
# independent errors, that is also the distance from the maximum, in standard errors.
_GRADIENT = 1e-4
# The errors are rough and the parameters correlated, so the likelihood may be this much flatter.
_FLATNESS = 100

# For a parameter, of its standard error. For a forecast, of its sd, which is the larger by far.
OF_AN_ERROR = _GRADIENT * _FLATNESS
# Principal components stop when a filled cell moves by 1e-7 of the data's size, and the steps
# still to come form a geometric series.
OF_A_FILLED_CELL = 1e-7 * _FLATNESS
# Where nothing is optimised: half the digits of a double, which leaves room for any order of sums.
ROUNDING = 1e-8


def loglik_gap(fit):
    """What is left to gain: half the derivative times the distance, for each parameter."""
    return len(fit["params"]) * _GRADIENT * OF_AN_ERROR / 2


def assert_forecasts(found, wanted):
    """Every column of forecasts from a new fit, to within a share of each row's sd."""
    for column, rows in wanted.items():
        assert list(found[column]) == list(rows), column
        for label, value in rows.items():
            allowed = OF_AN_ERROR * wanted["sd"][label]
            assert found[column][label] == pytest.approx(value, abs=allowed), (column, label)


def assert_tables(found, wanted, tolerance=ROUNDING):
    for column, rows in wanted.items():
        assert found[column] == pytest.approx(rows, rel=tolerance, abs=tolerance), column
