"""Panel quantile regression on 16,602 simulated rows, 7,900 units and 25 regressors."""

import json
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

from examples._tables import print_table
from examples.benchmarks._memory import peak_gigabytes
from ssfactor.quantile import PanelQuantile

ROWS, UNITS = 16_602, 7_900
REGRESSORS = [f"x{i + 1}" for i in range(25)]


def births() -> pd.DataFrame:
    """Two or three rows a unit. As in a register, most regressors (20) are 0/1."""
    rng = np.random.default_rng(0)
    units = np.sort(np.arange(ROWS) % UNITS)
    effects = rng.standard_normal(UNITS)[units]
    x = rng.standard_normal((ROWS, len(REGRESSORS))) + 0.3 * effects[:, None]
    x[:, 5:] = x[:, 5:] > 1
    y = x @ rng.standard_normal(len(REGRESSORS)) + effects + rng.standard_normal(ROWS)
    return pd.DataFrame(x, columns=REGRESSORS).assign(y=y, unit=units)


def run(data: Path) -> None:
    # Imported here, so that they do not count toward the child process's memory.
    import statsmodels.api as sm

    from examples.benchmarks._report import duration, figure
    from examples.benchmarks._timing import medians

    print(f"\n{__doc__}")
    frame, model = births(), PanelQuantile("crem", 0.25)
    means = frame.groupby("unit")[REGRESSORS].transform("mean")
    design = np.column_stack([np.ones(ROWS), frame[REGRESSORS], means])
    fit = model.fit(frame, "y", REGRESSORS, "unit")
    began = perf_counter()
    residuals = sm.QuantReg(frame["y"].to_numpy(), design).fit(0.25).resid
    theirs = perf_counter() - began
    loss = residuals @ (0.25 - (residuals < 0))
    if not fit.converged or abs(fit.loss[0.25] / loss - 1) > 1e-5:
        raise SystemExit(f"Check losses differ: ssfactor {fit.loss[0.25]}, statsmodels {loss}")
    ours = medians({"fit": lambda: model.fit(frame, "y", REGRESSORS, "unit").converged}, 3)["fit"]
    child = subprocess.run(
        [sys.executable, "-m", "examples.benchmarks.quantile"],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        check=True,
    )
    seconds, peak = json.loads(child.stdout)
    print_table(
        ("fit", "time", "check loss"),
        [
            ("CREM at 0.25, ssfactor", duration(ours), f"{fit.loss[0.25]:.5f}"),
            ("CREM at 0.25, statsmodels' QuantReg", duration(theirs), f"{loss:.5f}"),
            ("Koenker at three quartiles, ssfactor", duration(seconds), ""),
        ],
    )
    print_table(
        ("figure", "measured"),
        [
            figure("CREM: statsmodels' time over ours", theirs / ours),
            figure("Koenker: the process's peak memory, GB", peak),
        ],
    )


def _koenker() -> tuple[float, float]:
    frame, began = births(), perf_counter()
    PanelQuantile("koenker", [0.25, 0.5, 0.75]).fit(frame, "y", REGRESSORS, "unit")
    return perf_counter() - began, peak_gigabytes()


if __name__ == "__main__":
    print(json.dumps(_koenker()))
