"""A backtest of the supervised model: 300 windows of 311 periods, 130 predictors, 3 factors."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import ssfactor as ssf
from examples.benchmarks._first_fit import TARGET, read_sample
from examples.benchmarks._report import duration


def _backtest(data: Path) -> dict[str, float]:
    # One series has no logarithm in 2008; those cells count as missing.
    warnings.simplefilter("ignore", ssf.DataWarning)
    result = ssf.backtest(
        {"supervised": ssf.SupervisedFactor(3)},
        read_sample(data, last="2011-12"),
        TARGET,
        (1, 3, 6, 9, 12),
        origins=("1986-01", "2010-12"),
        window=311,
        progress=False,
    )
    return {"end": time.time(), "problems": result.problems["origin"].nunique()}


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    launch = time.time()
    process = subprocess.run(
        [sys.executable, "-m", "examples.benchmarks.backtest", str(data.resolve())],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
        stdout=subprocess.PIPE,
        check=True,
    )
    child = json.loads(process.stdout)
    if child["problems"]:
        raise SystemExit(f"{child['problems']} windows did not converge, so the time is void.")
    print(f"In a new process, with imports and compilation: {duration(child['end'] - launch)}.")


if __name__ == "__main__":
    print(json.dumps(_backtest(Path(sys.argv[1]))))
