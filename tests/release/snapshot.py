"""Record what release 0.1.0 (commit 68a1d55) offers and answers, in the folder `0.1.0`.

The snapshots of a release are never regenerated: they stand for the programs and files that its
users have. If a test disagrees with one, the code is what must change. This script stays to show
how they were made. A later release gets a folder and a script of its own.

It was run outside the checkout, with an untouched copy of the release first on the path:

    PYTHONPATH=RELEASE:CHECKOUT python -m tests.release.snapshot
"""

import hashlib
import importlib
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf
from tests.release import cases, commands, interface
from tests.release.cases import PANEL, PERIODS, RELEASE, SERIES

TESTS = Path(__file__).parents[1]
PACKAGES = (
    "cli",
    "data",
    "estimation",
    "factors",
    "forecasting",
    "kalman",
    "models",
    "plotting",
    "quantile",
    "report",
    "saving",
    "simulation",
)
ERRORS = ["ConvergenceWarning", "DataWarning", "InputError", "PrecisionWarning"]
EARLIER_FILES = (
    "saving/format_1/*",
    "quantile/koenker_format_1.ssf",
    "forecasting/checkpoint-format-1/*",
)


def write_panel():
    """Three clear factors, so that each likelihood has one clear maximum, and a target in logs.

    It is kept as a file because the checkpoint needs the same bits, which a seed does not promise.
    Multiples of 1/64 are read exactly by any parser.
    """
    rng = np.random.default_rng(0)
    factors = np.zeros((PERIODS + 1, 3))
    for t in range(1, PERIODS + 1):
        factors[t] = [0.7, 0.5, 0.3] * factors[t - 1] + rng.normal(size=3) * [1.0, 0.9, 0.8]
    count = SERIES - 1
    loadings = np.cos(np.pi * np.outer(np.arange(count) + 0.5, range(3)) / count) * [1, 1.4, 1.4]
    x = factors[1:] @ loadings.T + 0.8 * rng.normal(size=(PERIODS, count))
    # The target's weight on the first factor doubles halfway, for the loadings that move.
    weight = np.where(np.arange(PERIODS) < PERIODS // 2, 0.4, 0.8)
    growth = weight * factors[:-1, 0] + 0.4 * factors[1:, 1] + 0.6 * rng.normal(size=PERIODS)
    dates = pd.period_range("2000-01", periods=PERIODS, freq="M")
    levels = pd.DataFrame(x, dates, [f"x{i + 1}" for i in range(count)])
    levels["y"] = 100 * np.exp(0.01 * growth.cumsum())
    levels.iloc[40, 2] = np.nan
    header, rows = ((64 * levels).round() / 64).to_csv(index_label="date").split("\n", 1)
    PANEL.write_text(f"{header}\nTransform:{',1' * count},5\n{rows}")


def write(name, content, folder=RELEASE):
    """With the innermost lists on one line each."""
    text = json.dumps(content, indent=1, allow_nan=False)
    text = re.sub(r"\[\n[^\[\]{}]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    (folder / f"{name}.json").write_text(text + "\n")


def fit_results(kind):
    fit = cases.FITS[kind]()
    assert fit.converged, kind
    inference = fit.inference()
    assert set(inference["note"]) <= {"", "fixed"}, inference
    return cases.estimates(fit) | {
        "std_errors": inference["std_error"].fillna(0).to_dict(),
        "forecasts": cases.forecasts(kind, fit),
    }


def saved_results(kind):
    fit = cases.SAVED[kind]()
    assert fit.converged, kind
    fit.save(RELEASE / f"{kind}.ssf")
    newer = cases.appended(kind, fit)
    return {
        "estimates": cases.estimates(fit),
        "forecasts": cases.forecasts(kind, fit),
        "appended": {"loglik": newer.loglik, "forecasts": cases.forecasts(kind, newer)},
    }


def write_checksums(source, folder=RELEASE, patterns=EARLIER_FILES):
    earlier = [path for pattern in patterns for path in source.glob(f"tests/{pattern}")]
    paths = {path.relative_to(source / "tests"): path for path in earlier}
    paths |= {path.relative_to(TESTS): path for path in folder.rglob("*") if path.is_file()}
    lines = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {name.as_posix()}\n"
        for name, path in sorted(paths.items())
    ]
    (folder / "SHA256SUMS").write_text("".join(lines))


def begin(folder):
    """Make the folder, and return that of the release's source."""
    source = Path(ssf.__file__).parents[1]
    if folder.exists():
        raise SystemExit(f"{folder} exists, and the snapshots of a release are never regenerated.")
    if source == TESTS.parent or ssf.__version__ != folder.name:
        raise SystemExit(f"Put an untouched copy of release {folder.name} first on PYTHONPATH.")
    folder.mkdir()
    return source


def main():
    source = begin(RELEASE)
    write_panel()
    paths = ["ssfactor", *(f"ssfactor.{name}" for name in PACKAGES)]
    names = {path: importlib.import_module(path).__all__ for path in paths}
    write("interface", interface.surface(names | {"ssfactor.errors": ERRORS}))
    write("flags", commands.flags())
    write("saved", {kind: saved_results(kind) for kind in cases.SAVED})
    write(
        "results",
        {kind: fit_results(kind) for kind in cases.FITS}
        | {
            "engine": cases.engine(),
            "principal components": cases.principal_components(),
            "backtest": cases.backtest(checkpoint=RELEASE / "checkpoint"),
        },
    )
    commands.run(commands.RUNS["forecast dynamic-factor"], "--save", RELEASE / "by-command.ssf")
    write("outputs", {name: commands.output(line)[0] for name, line in commands.RUNS.items()})
    write_checksums(source)


if __name__ == "__main__":
    main()
