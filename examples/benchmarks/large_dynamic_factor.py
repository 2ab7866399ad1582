"""Five dynamic factors of 10,000 simulated series over 3,000 periods, with estimated loadings."""

import json
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._memory import peak_gigabytes
from examples.benchmarks._report import duration
from ssfactor.simulation import supervised_panel

PERIODS, SERIES, FACTORS = 3000, 10_000, 5


def run(_: Path) -> None:
    print(f"\n{__doc__}")
    rows = []
    for shape in ((PERIODS, SERIES), (PERIODS // 10, SERIES), (PERIODS, SERIES // 10)):
        command = [sys.executable, "-m", __name__, *map(str, shape)]
        child = subprocess.run(
            command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, check=True
        )
        rows.append((" x ".join(map(str, shape)), *json.loads(child.stdout)))
    header = "first fit", "second fit", "status", "evaluations", "peak memory", "loadings' R²"
    print_table(("periods x series", *header), rows)


def _fit_twice(periods: int, series: int) -> list[str]:
    truth, seconds = supervised_panel(periods, series, FACTORS), []
    data = truth.data.drop(columns="target")
    true = truth.loadings / np.array([data[name].std() for name in data])[:, None]
    del truth
    for _ in range(2):
        fit, began = None, perf_counter()
        fit = ssf.DynamicFactor(FACTORS).fit(data)
        seconds.append(perf_counter() - began)
    unexplained = np.linalg.lstsq(fit.loadings().to_numpy(), true)[1].sum() / np.sum(true**2)
    counts = fit.status, str(fit.maximum.evaluations)
    return [
        *map(duration, seconds),
        *counts,
        f"{peak_gigabytes():.1f} GB",
        f"{1 - unexplained:.4f}",
    ]


if __name__ == "__main__":
    print(json.dumps(_fit_twice(*map(int, sys.argv[1:]))))
