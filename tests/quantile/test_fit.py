import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.quantile import PanelQuantile
from ssfactor.simulation import treatment_panel

DATA = treatment_panel(20, 3).data


def small_fit(method="koenker"):
    model = PanelQuantile(method, [0.7, 0.3])
    return model.fit(DATA, "y", ["x1", "x2"], "unit").bootstrap(9)


@pytest.mark.parametrize("subsample", [None, 250])
def test_the_bootstrap_finds_the_asymptotic_error_when_rows_repeat_within_units(subsample):
    x, noise = np.random.default_rng(0).standard_normal((2, 1000))
    data = pd.DataFrame({"y": x + noise, "x": x, "unit": range(1000)})
    fit = PanelQuantile().fit(pd.concat([data] * 4), "y", "x", "unit")
    fit = fit.bootstrap(150, subsample=subsample)
    # Drawing rows would halve the error; leaving a subsample unscaled would double it.
    expected = np.sqrt(np.pi / 2 / 1000)
    np.testing.assert_allclose(fit.std_errors, expected, rtol=0.3)
    np.testing.assert_allclose(fit.upper - fit.lower, 2 * 1.96 * expected, rtol=0.3)


def test_a_draw_is_a_fit_to_relabelled_units():
    data = DATA.drop([0, 7, 8])
    model = PanelQuantile("koenker", 0.3)
    chosen = np.random.default_rng(5).integers(20, size=20)
    drawn = pd.concat(data[data.unit == old].assign(unit=new) for new, old in enumerate(chosen))
    draws = model.fit(data, "y", "x2", "unit").bootstrap(2, seed=5).draws
    np.testing.assert_allclose(draws[0], model.fit(drawn, "y", "x2", "unit").params)


def test_failed_draws_are_counted():
    fit = PanelQuantile().fit(DATA.assign(rare=DATA.unit < 2), "y", "rare", "unit")
    with pytest.warns(ssf.DataWarning, match="of 40 bootstrap draws failed.*'rare'"):
        fit = fit.bootstrap(40)
    assert 0 < fit.n_failed_draws == 40 - len(fit.draws)
    with pytest.raises(ssf.InputError, match="draws failed"):
        fit.bootstrap(40, subsample=2)


def test_errors_need_a_valid_bootstrap():
    fit = PanelQuantile().fit(DATA, "y", "x1", "unit")
    with pytest.raises(ssf.InputError, match="need a bootstrap"):
        _ = fit.std_errors
    for settings in ({"n_draws": 1}, {"subsample": 21}, {"coverage": 95}, {"seed": -1}):
        with pytest.raises(ssf.InputError, match=next(iter(settings))):
            fit.bootstrap(**settings)


def test_names_stay_text_in_the_plot_and_the_summary():
    name = "$\\bad{$ <b>\x1b"
    data = DATA.rename(columns={"x1": name, "y": name + "y"})
    fit = PanelQuantile("crem", [0.7, 0.3]).fit(data, name + "y", name, "unit").bootstrap(9)
    figure = fit.plot_coefficient(name)
    figure.savefig(io.BytesIO())
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), fit.params.loc[name, [0.3, 0.7]])
    assert fit.plot_coefficient("intercept", ax=axes) is figure
    assert "\x1b" not in repr(fit) and "<b>" not in fit.summary()._repr_html_()


@pytest.mark.parametrize("method", ["ad", "dummy", "koenker"])
def test_a_saved_fit_loads_and_bootstraps_alike(method, tmp_path):
    fit = small_fit(method)
    fit.save(tmp_path / "fit.ssf")
    loaded = ssf.load(tmp_path / "fit.ssf")
    assert loaded.model == fit.model and repr(loaded) == repr(fit)
    np.testing.assert_allclose(loaded.bootstrap(9).draws, fit.draws)


def test_a_file_of_format_1_still_loads():
    loaded = ssf.load(Path(__file__).with_name("koenker_format_1.ssf"))
    pd.testing.assert_frame_equal(loaded.params, small_fit().params)
    assert (loaded.std_errors > 0).all(axis=None)


def test_importing_is_light():
    code = "import sys, ssfactor.quantile; assert not {'jax', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
