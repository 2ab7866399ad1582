"""Record what release 0.2.0 (commit a36f310) offers and answers, in the folder `0.2.0`.

Like `snapshot.py` it is never run again, and stays to show how the files were made:

    PYTHONPATH=RELEASE:CHECKOUT python -m tests.release.snapshot_0_2
"""

import importlib

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.release import cases_0_2 as cases, commands, interface
from tests.release.cases_0_2 import RELEASE
from tests.release.snapshot import begin, write, write_checksums

PERIODS = 180
CODES = {f"x{i}": 5 for i in range(1, 9)} | {"jobless": 2, "prices": 6, "rate": 1, "sales": 5}


def write_panels():
    """Two clear factors, an outlier in each target, a ragged edge, and GDP with a bridge to x3."""
    rng = np.random.default_rng(2)
    shocks = rng.normal(size=(PERIODS, 2))
    factors = np.column_stack(
        [lfilter([1], [1, -a], shocks[:, i]) for i, a in enumerate((0.7, 0.4))]
    )
    angles = np.pi * (np.arange(len(CODES)) + 0.5) / len(CODES)
    errors = 0.8 * rng.normal(size=(PERIODS, len(CODES)))
    dates = pd.period_range("2000-01", periods=PERIODS, freq="M", name="date")
    common = factors @ [np.ones_like(angles), 1.4 * np.cos(angles)]
    changes = pd.DataFrame(0.6 * common + errors, dates, list(CODES))
    changes.loc["2012-06", ["sales", "prices", "rate"]] += [-9, 7, 8]
    levels = 1000 * np.exp((0.002 + 0.005 * changes).cumsum())
    levels["jobless"] = 60 + changes["jobless"].cumsum() / 2
    levels["rate"] = 40 + lfilter([1], [1, -0.8], changes["rate"])
    growth = 0.5 * factors[:, 0] + 0.7 * errors[:, 2] + 0.3 * rng.normal(size=PERIODS)
    gdp = pd.Series(5000 * np.exp((0.002 + 0.003 * growth).cumsum()), dates, name="gdp")

    earlier = levels.iloc[:-2].copy()
    earlier.iloc[-1, :3] = np.nan
    earlier.iloc[-2, 4] += 2  # revised since
    latest = levels.iloc[:-1].copy()
    latest.iloc[-1, :2] = np.nan
    quarterly = gdp.groupby(dates.asfreq("Q")).mean().to_frame().iloc[:-1]
    for name, frame in {"earlier": earlier, "monthly": latest, "quarterly": quarterly}.items():
        # Multiples of 1/64 are read exactly by any parser.
        header, rows = ((64 * frame).round() / 64).to_csv().split("\n", 1)
        codes = ",".join(str(CODES.get(series, 5)) for series in frame)
        (RELEASE / f"{name}.csv").write_text(f"{header}\nTransform:,{codes}\n{rows}")


def main():
    source = begin(RELEASE)
    write_panels()
    names = {path: importlib.import_module(path).__all__ for path in cases.MODULES}
    write("interface", interface.surface(names) | {"results": cases.result_surface()}, RELEASE)
    write("flags", commands.flags(), RELEASE)
    saved, results = {}, {}
    for kind, fitted in cases.FITS.items():
        fit = fitted()
        assert fit.converged, kind
        fit.save(RELEASE / f"{kind}.ssf")
        saved[kind] = cases.answers(kind, fit)
        results[kind] = cases.forecasts(kind, fit)
    write("saved", saved, RELEASE)
    results["backtest"] = cases.backtest(checkpoint=RELEASE / "checkpoint")
    results["accuracy tests"] = cases.accuracy_tests()
    results["rank test"] = cases.rank_test()
    outputs = {}
    for name, line in cases.RUNS.items():
        outputs[name], document = commands.output(line, RELEASE)
        if found := cases.printed_forecasts(document):
            results[f"command {name}"] = found
    write("results", results, RELEASE)
    write("outputs", outputs, RELEASE)
    write_checksums(source, RELEASE, ())


if __name__ == "__main__":
    main()
