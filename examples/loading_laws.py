"""How well each law of the loadings recovers its own truth, against a random walk.

A panel has 400 periods and 100 series on one AR(1) factor, which explains about half their
variance. Twenty series' loadings follow the law, and the others are constant.
"""

import argparse

import numpy as np
import pandas as pd
import scipy.signal
import scipy.special

import ssfactor as ssf
from examples._tables import print_table
from ssfactor.models import TimeVaryingFit

PERIODS, SERIES, MOVING = 400, 100, 20
LAWS = {
    "smooth transition": ssf.SmoothTransition("driver"),
    "unknown break": ssf.UnknownBreak(),
    "common break": ssf.UnknownBreak(common=True),
    "score-driven": ssf.ScoreDriven(),
    "score-driven, t": ssf.ScoreDriven("student-t"),
    "switching": ssf.Switching(2),
}


def autoregression(rng: np.random.Generator, periods: int, slope: float) -> np.ndarray:
    shocks = rng.normal(size=periods + 100) * np.sqrt(1 - slope**2)
    return scipy.signal.lfilter([1], [1, -slope], shocks)[100:]


def simulated(
    name: str, seed: int, series: int = SERIES
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The panel, the factor, and the loadings of the series that move, which come first."""
    rng, periods, moving = np.random.default_rng(seed), PERIODS, MOVING
    factor, driver = autoregression(rng, periods, 0.5), autoregression(rng, periods, 0.9)
    errors = rng.normal(size=(periods, series))
    if name.endswith(", t"):
        errors = rng.standard_t(5, errors.shape) * np.sqrt(3 / 5)
    jumps = np.resize([1, -1], moving) * rng.uniform(0.8, 1.2, moving)
    if name == "smooth transition":
        shares = scipy.special.expit(3 * (driver[:, None] - rng.uniform(-0.7, 0.7, moving)))
        moves = jumps * (shares - 0.5)
    elif name.endswith("break"):
        dates = periods * rng.uniform(0.25, 0.75, 1 if name == "common break" else moving)
        moves = jumps * ((np.arange(periods)[:, None] >= dates) - 0.5)
    elif name == "switching":
        flips = rng.uniform(size=(periods, moving)) < 0.03
        moves = 1.5 * jumps * (np.cumsum(flips, axis=0) % 2 - 0.5)
    else:
        moves = np.zeros((periods, moving))
        for t, (size, error) in enumerate(zip(factor[:-1], errors[:, :moving], strict=False)):
            score = size * error / (1 + error**2 / 3 * name.endswith(", t"))
            moves[t + 1] = 0.9 * moves[t] + 0.25 * score / (1 + 0.25 * size**2)
    loadings = np.tile(rng.uniform(0.7, 1.3, series), (periods, 1))
    loadings[:, :moving] += moves
    index = pd.period_range("1980-01", periods=periods, freq="M")
    panel = pd.DataFrame(loadings * factor[:, None] + errors, index).add_prefix("x")
    return panel.assign(driver=driver), factor, loadings[:, :moving]


def in_units_of(
    fit: TimeVaryingFit, panel: pd.DataFrame, factor: np.ndarray, loadings: np.ndarray
) -> np.ndarray:
    """True loadings by series and period, for standardised series on the fit's own factor."""
    slope = np.polyfit(fit.factors()["factor_1"], factor, 1)[0]
    return (slope * loadings / panel.std().to_numpy()[: loadings.shape[1]]).T


def error_and_coverage(table: pd.DataFrame, truth: np.ndarray) -> tuple[float, float]:
    mean, lower, upper = (
        table[name].to_numpy()[: truth.size].reshape(truth.shape)
        for name in ("mean", "lower", "upper")
    )
    return np.mean((mean - truth) ** 2), np.mean((lower <= truth) & (truth <= upper))


def recovery(name: str, seed: int, series: int = SERIES) -> list[float]:
    panel, factor, loadings = simulated(name, seed, series)
    fit = ssf.TimeVaryingFactor(1, LAWS[name]).fit(panel)
    walk = ssf.TimeVaryingFactor(1, ssf.RandomWalk()).fit(panel)
    truth = in_units_of(fit, panel, factor, loadings)
    rival = walk.filtered_loadings() if name.startswith("score") else walk.loadings()
    error, covered = error_and_coverage(fit.loadings(), truth)
    in_set = np.nan
    if name.endswith("break"):
        p_values = fit.break_profile()["p_value"]
        dates = panel.index[np.abs(np.diff(loadings, axis=0)).argmax(0) + 1]
        names = ["all"] if name == "common break" else panel.columns
        in_set = np.mean([p_values[pair] > 0.05 for pair in zip(names, dates, strict=False)])
    known = error_and_coverage(fit.loadings(parameters="known"), truth)[1]
    return [error, error_and_coverage(rival, truth)[0], covered, known, in_set, fit.converged]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=list(LAWS))
    parser.add_argument("--panels", type=int, default=20)
    arguments = parser.parse_args()
    rows = []
    for name in arguments.laws:
        error, rival, *shares = np.mean([recovery(name, i) for i in range(arguments.panels)], 0)
        texts = ("" if np.isnan(share) else f"{share:.1%}" for share in shares)
        rows.append((name, f"{error**0.5:.3f}", f"{rival**0.5:.3f}", *texts))
    head = "RMSE", "random walk's", "95% bands", "parameters known", "date in set", "converged"
    print_table(("law", *head), rows)
