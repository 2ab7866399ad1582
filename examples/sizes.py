"""The size and power of the library's tests at the 5% level, by simulation.

python -m examples.sizes [accuracy] [rank] [bic] [loadings] [--replications N]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.signal

import ssfactor as ssf
from examples._tables import print_table
from ssfactor.forecasting import _accuracy_tests as tests
from ssfactor.forecasting._confidence_set import confidence_pvalues

Generator = np.random.Generator


def overlapping(rng: Generator, periods: int, columns: int, horizon: int) -> np.ndarray:
    """Sums of `horizon` shocks, of variance one."""
    shocks = rng.normal(size=(periods + horizon - 1, columns))
    return scipy.signal.convolve(shocks, np.full((horizon, 1), horizon**-0.5), "valid")


def persistent(rng: Generator, periods: int, columns: int, slope: float) -> np.ndarray:
    shocks = rng.normal(size=(periods + 100, columns)) * np.sqrt(1 - slope**2)
    return scipy.signal.lfilter([1], [1, -slope], shocks, axis=0)[100:]


def rates(draw: Callable[[Generator], Any], replications: int) -> list[str]:
    found = [draw(np.random.default_rng(seed)) for seed in range(replications)]
    pvalues = np.reshape(found, (replications, -1)).T if np.ndim(found) > 1 else [np.array(found)]
    return ["no test" if np.isnan(p).all() else f"{np.mean(p <= 0.05):.1%}" for p in pvalues]


def rivals(rng: Generator, origins: int, horizon: int, worse: float) -> list[float]:
    """Five models with errors of correlation 1/2. The first's are `worse` times as large."""
    parts = overlapping(rng, origins, 6, horizon)
    losses = ((parts[:, :1] + parts[:, 1:]) * np.append(worse, np.ones(4))) ** 2
    gap, kept = losses[:, 0] - losses[:, 1], confidence_pvalues(losses, horizon, 199, 0)
    pairs = (tests.diebold_mariano, tests.giacomini_white, tests.fixed_b)
    return [*(test(gap, horizon)[1] for test in pairs), kept.min() if worse == 1 else kept[0]]


def nested(rng: Generator, origins: int, horizon: int, slope: float) -> float:
    """A mean against a regression on one predictor, in windows that expand from 240 periods."""
    x = persistent(rng, 240 + origins, 1, 0.5)[:, 0]
    y = slope * x + overlapping(rng, len(x), 1, horizon)[:, 0]
    now = np.arange(240, len(x))
    mx, my, xx, xy = (
        np.cumsum(a)[now - horizon] / (now - horizon + 1) for a in (x, y, x * x, x * y)
    )
    small = y[now] - my
    return tests.clark_west(small, small - (xy - mx * my) / (xx - mx**2) * (x[now] - mx), horizon)[
        1
    ]


def accuracy(replications: int) -> None:
    rows = []
    for origins, horizon in ((40, 1), (120, 1), (120, 3), (120, 12), (360, 12)):
        for what, worse, slope in (("size", 1, 0), ("power", 1.3, 0.3)):
            design = {"origins": origins, "horizon": horizon}
            found = rates(partial(rivals, **design, worse=worse), replications)
            found += rates(partial(nested, **design, slope=slope), replications)
            rows.append((what, str(origins), str(horizon), *found))
    names = ("Diebold-Mariano", "Giacomini-White", "fixed-b", "confidence set", "Clark-West")
    print_table(
        ("", "origins", "horizon", *names), sorted(rows, key=lambda row: row[0], reverse=True)
    )


def regression(
    rng: Generator, periods: int, width: int, horizon: int, second: float
) -> tuple[np.ndarray, np.ndarray]:
    """Three targets, with a first factor as large as their heteroskedastic errors."""
    x, directions = (
        persistent(rng, periods, width, 0.5),
        np.linalg.qr(rng.normal(size=(width, 2)))[0],
    )
    errors = overlapping(rng, periods, 3, horizon)
    errors *= np.sqrt(0.5 + 0.5 * x[:, :1] ** 2) if horizon == 1 else 1
    return x @ directions @ np.array([[1, 1, 1], [second, -second, 0]]) + errors, x


def rank(replications: int) -> None:
    def draw(rng: Generator, periods: int, width: int, horizon: int) -> list[float]:
        samples = (regression(rng, periods, width, horizon, second) for second in (0, 0.25))
        return [ssf.rank_test(*data, lags=2 * (horizon - 1))["p_value"][1] for data in samples]

    rows = []
    for design in (
        (200, 3, 1),
        (500, 10, 1),
        (500, 40, 1),
        (500, 3, 3),
        (500, 2, 12),
        (1500, 3, 12),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = rates(lambda rng, design=design: draw(rng, *design), replications)
        rows.append((*map(str, design), *found, "yes" if caught else "no"))
    print_table(("periods", "predictors", "horizon", "size", "power", "warns"), rows)


def bic(replications: int) -> None:
    rows, model = [], ssf.ReducedRank("bic")
    for periods, width, horizon in ((500, 10, 1), (500, 131, 1), (500, 131, 12), (100, 131, 1)):
        right = []
        for truth, second in ((1, 0), (2, 0.7)):
            chosen = []
            for seed in range(replications // 20):
                y, x = regression(np.random.default_rng(seed), periods, width, horizon, second)
                data = pd.DataFrame(np.hstack([np.roll(y, horizon, 0), x])).add_prefix("s")
                roles = {"predictors": list(data.columns[3:]), "outcome": "point"}
                table = model.rank_criteria(data, list(data.columns[:3]), horizon, **roles)
                chosen.append(table["bic"].idxmin() == truth)
            right.append(f"{np.mean(chosen):.0%}")
        rows.append((str(periods), str(width), str(horizon), *right))
    print_table(("periods", "predictors", "horizon", "right at rank 1", "right at rank 2"), rows)


def null_errors(rng: Generator, kind: str, shape: tuple[int, int]) -> np.ndarray:
    normals = rng.normal(size=shape)
    if kind == "volatility break":  # the sd falls to a third, half way
        return normals * np.where(np.arange(shape[0]) < shape[0] / 2, 3, 1)[:, None] / 5**0.5
    if kind == "GARCH":
        variance = np.ones(shape[1])
        for row in normals:
            row *= np.sqrt(variance)
            variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    if kind == "t(3)":
        return rng.standard_t(3, shape) / 3**0.5
    return persistent(rng, *shape, 0.7) if kind == "AR(1)" else normals


def loadings(replications: int) -> None:
    """Five of 50 series move. Where the errors' volatility breaks, the factors' does too."""
    rows, model = [], ssf.TimeVaryingFactor(2, ssf.RandomWalk())
    for kind in ("normal", "volatility break", "GARCH", "t(3)", "AR(1)"):
        plain, rejected, false = [], [], []
        for seed in range(replications // 20):
            rng = np.random.default_rng(seed)
            paths = np.tile(rng.normal(size=(50, 2)), (200, 1, 1))
            paths[:, :5] += 0.3 * persistent(rng, 200, 10, 0.95).reshape(200, 5, 2)
            factors = persistent(rng, 200, 2, 0.5)
            if kind == "volatility break":
                factors = null_errors(rng, kind, (200, 2))
            data = np.einsum("tik,tk->ti", paths, factors) + null_errors(rng, kind, (200, 50))
            fit = model.fit(data)
            joint = fit.joint_constancy_test(seed=seed)
            plain.append(fit.constancy_test(draws=99, seed=seed)["p_value"] <= 0.05)
            rejected.append(joint.table["p_value"] <= 0.05)
            found = joint.table["q_value"].to_numpy() <= 0.05
            false.append(found[5:].sum() / max(found.sum(), 1))
        shares = np.mean(plain, axis=0), np.mean(rejected, axis=0)
        cells = (f"{own[5:].mean():.1%}, {own[:5].mean():.0%}" for own in shares)
        rows.append((kind, *cells, f"{np.mean(false):.1%}"))
    print_table(("errors", "likelihood ratio", "robust", "false discoveries"), rows)


STUDIES = {"loadings": loadings, "accuracy": accuracy, "rank": rank, "bic": bic}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--replications", type=int, default=2000)
    arguments = parser.parse_args()
    for name in arguments.studies:
        STUDIES[name](arguments.replications)
