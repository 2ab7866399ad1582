"""The table of several fits."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest

import ssfactor as ssf
from tests.models.results import small

HOSTILE = "<b>50% & $x_1$ \\input{a}\x1b[2J"


@pytest.fixture(scope="module")
def fits():
    data = small.var_data([[[-0.5]], [[0.2]]], np.eye(1), 120, 0)
    return {
        HOSTILE: small.var_model(1, 1).fit(data, starts=1),
        "two": small.var_model(1, 2).fit(data, starts=1, fixed={"var.cov": 1}),
    }


def cells_of(page):
    rows, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, _: rows.append([]) if tag == "tr" else None
    parser.handle_data = lambda text: rows[-1].append(text) if text.strip() else None
    parser.feed(page)
    return rows


def test_the_cells_are_each_fits_own(fits):
    table = ssf.compare_fits(fits)
    for name, fit in fits.items():
        own = fit.inference()
        assert table.estimates[name].dropna().equals(own["estimate"].rename(name))
        assert table.std_errors[name].dropna().tolist() == own["std_error"].dropna().tolist()
        assert table.statistics[name].tolist() == [fit.loglik, fit.aic, fit.bic, 2, 120]
    assert np.isnan(table.estimates.loc["var.coefficients[1, 0, 0]", HOSTILE])
    assert "(fixed)" in table.to_text()


def test_a_column_has_one_number_format_in_every_form(fits):
    table = ssf.compare_fits(list(fits.values()), digits=2)
    forms = table.to_text(), table.to_latex().replace("$-$", "-"), table.to_html()
    numbers = [re.findall(r"-?\d+\.\d+", form) for form in forms]
    assert numbers[0] == numbers[1] == numbers[2] and len(numbers[0]) == 15
    assert {len(x.split(".")[1]) for x in numbers[0]} == {3}
    points = {x.start() for line in forms[0].splitlines() for x in re.finditer(r"\.\d", line)}
    assert len(points) == 2  # one place for each column
    assert f"{fits['two'].loglik:.5f}" in ssf.compare_fits(fits, "var.cov", places=5).to_text()


def test_names_stay_text(fits):
    table = ssf.compare_fits(fits)
    assert "\x1b" not in table.to_text() + table.to_latex() + table.to_html()
    assert cells_of(table.to_html())[0][0] == HOSTILE.replace("\x1b", "\\x1b")
    head = table.to_latex().splitlines()[2]
    assert r"50\% \& \$x\_1\$ \textbackslash{}input\{a\}" in head and head.count(" & ") == 2


@pytest.mark.parametrize("arguments", [([],), ([3],), (None,)])
def test_what_is_no_fit_is_refused(arguments):
    with pytest.raises(ssf.InputError, match="takes fits"):
        ssf.compare_fits(*arguments)


def test_an_unknown_row_is_refused(fits):
    with pytest.raises(ssf.InputError, match="no parameter 'decay'"):
        ssf.compare_fits(fits, ["decay"])
