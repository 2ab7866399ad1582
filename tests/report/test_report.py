"""Plots, notebook tables and the HTML page, from saved fits so that nothing is estimated."""

import re
import subprocess
import sys
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.cli import main
from ssfactor.report import backtest_contents
from tests.saving.fits import FITTERS, OWN, frame

matplotlib.use("agg")
SAVED = Path(__file__).parents[1] / "saving" / "format_1"
HOSTILE = r"<img src=x onerror=alert(1)> $\frac{$"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def saved(kind):
    return ssf.load(SAVED / f"{kind}.ssf", OWN)


def test_the_fan_shows_the_forecast_on_the_given_axes():
    fit, (figure, ax) = saved("supervised"), plt.subplots()
    assert fit.plot_forecast(4, units="level", ax=ax) is figure
    wanted = fit.forecast(4, units="level")
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), wanted["mean"])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == wanted["upper"].max()


def test_loading_paths_and_cumulative_losses_show_the_results():
    fit = saved("reduced_rank")
    line = fit.plot_loadings("x2").axes[0].lines[-1]
    np.testing.assert_allclose(line.get_ydata(), fit.loadings().loc["factor_1"].loc["x2", "mean"])
    result = ssf.backtest(
        {"ar": ssf.AutoRegression(1), "mean": ssf.MeanForecast()}, frame(), "target"
    )
    total = result.plot_cumulative_loss("ar").axes[0].lines[-1].get_ydata()[-1]
    assert total == pytest.approx((result.errors() ** 2).sum().diff().iloc[-1])


def test_every_one_of_131_names_has_room():
    values = np.random.default_rng(0).normal(size=(40, 131))
    fit = ssf.PrincipalComponents(2).fit(values)
    for figure in (
        fit.plot_loadings(groups={f"x{i}": i % 7 for i in range(120)}),
        fit.plot_outliers(),
    ):
        figure.canvas.draw()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
        assert len(boxes) == 131
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))


@pytest.mark.parametrize("kind", FITTERS)
def test_results_display_as_tables(kind):
    assert "<table" in saved(kind)._repr_html_()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.sources, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "link")
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("command", "pictures"),
    [
        (["factors", "--factors", "ic2"], 4),
        (["backtest", "--target", HOSTILE, "--model", "ar", "--model", "mean"], 1),
    ],
)
def test_a_report_is_self_contained_and_keeps_names_as_text(
    tmp_path, monkeypatch, command, pictures
):
    monkeypatch.setenv("SSFACTOR_CACHE", str(tmp_path))
    frame().rename(columns={"x1": HOSTILE}).drop(frame().index[9]).to_csv(tmp_path / "data.csv")
    assert main([*command, str(tmp_path / "data.csv"), "--report", str(tmp_path / "out.html")]) == 0
    page = Page(tmp_path / "out.html")
    assert len(page.sources) == pictures
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    assert HOSTILE in page.text
    assert re.search(
        "Plots.*Diagnostics.*Warnings.*2000-10.*Settings.*--report.*Versions", page.text, re.S
    )


def test_a_forecast_report_gives_the_answer_first(tmp_path, monkeypatch):
    monkeypatch.setenv("SSFACTOR_CACHE", str(tmp_path))
    fit, data, out = saved("supervised"), tmp_path / "data.csv", tmp_path / "out.html"
    fit.sample.panel.levels.to_csv(data)
    assert (
        main(["forecast", str(data), "--load", str(SAVED / "supervised.ssf"), "--report", str(out)])
        == 0
    )
    page = Page(out)
    assert (
        f"target for 2005-01: {fit.forecast(1)['mean'].item():.5g}" in page.text.split("Plots")[0]
    )
    assert len(page.sources) == 5


def test_importing_the_models_loads_no_optional_machinery():
    script = (
        "import sys, ssfactor; ssfactor.SupervisedFactor, ssfactor.backtest; print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    slow = {"matplotlib", "evosax", "distributed", "blackjax", "scipy.optimize"}
    assert "jax" in loaded and not slow & set(loaded)


class Seer:
    """Nearly right until it fails for good."""

    def __init__(self, windows):
        self.last = frame().index[29 + windows - 1]

    def forecast_window(self, window, target, horizon):
        if window.origin > self.last:
            raise ValueError("no more")
        return frame().loc[window.origin + horizon, target] + 0.01


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
def test_a_headline_never_rests_on_a_remnant():
    models = {"ar": ssf.AutoRegression(1), "mean": ssf.MeanForecast()}
    result = ssf.backtest(models | {"seer": Seer(12), "sound": Seer(29)}, frame(), "target")
    verdict, caveat = backtest_contents(result, "ar", "squared").answer
    assert "sound did best" in verdict and "over 29 windows" in verdict
    assert caveat.startswith("No verdict: seer is compared in only 12 of 30 windows")
    answer = backtest_contents(result, "seer", "squared").answer
    assert len(answer) == 3 and all(line.startswith("No verdict") for line in answer)
    with pytest.warns(ssf.DataWarning, match="seer is compared in only 12 of 30"):
        result.table("ar", test="fixed-b")
