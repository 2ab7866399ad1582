"""What a fit says of how it was computed, and what it shows while it works."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor import kalman
from ssfactor.compiling import native_kernels
from ssfactor.estimation import _information
from ssfactor.models.frame import _model

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(60, 1)) + RNG.normal(size=(60, 5))).add_prefix("x")


@functools.cache
def fitted():
    return ssf.DynamicFactor(1, error_lags=1).fit(DATA)


@pytest.mark.slow
def test_the_summary_names_what_filtered_each_series():
    fit = ssf.TimeVaryingFactor(1).fit(DATA)
    assert fit._summary({}, DATA).facts["computed by"] == str(native_kernels())
    assert "_described" not in vars(fit)  # the one system of all the series


@pytest.mark.slow
def test_a_long_fit_and_its_standard_errors_show_progress(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(_model, "PATIENCE", 0)
    monkeypatch.setattr(_information, "PATIENCE", 0)
    ssf.DynamicFactor(1, error_lags=1).fit(DATA).inference()
    out, err = capsys.readouterr()
    assert not out and "Fitting DynamicFactor" in err and "Standard errors" in err


@pytest.mark.slow
def test_a_second_opinion_is_the_square_root_scans():
    system = fitted().system
    system = system.replace(initial=ssf.Initial.known(np.zeros(6), 1e9 * np.eye(6)))
    data = fitted().likelihood.data
    with jax.enable_x64():
        assert not kalman.loglik_and_error(system, data).is_trusted
        found = kalman.second_opinion(system, data)
        expected = ssf.loglik(system, data, "square-root")
        assert found.is_usable and float(found.result) == pytest.approx(float(expected), abs=1e-8)
