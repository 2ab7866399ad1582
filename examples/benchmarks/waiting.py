"""The time from a new process to the answer, on FRED-MD."""

import json
import sys
import tempfile
from pathlib import Path
from statistics import median

from examples._tables import print_table
from examples.benchmarks._report import duration
from examples.benchmarks._timing import in_new_process

FILE, ROUNDS = "fred_md_2023_subset.csv", 3
RUNS = ("empty cache", "the same again", "one more month")

# Both scripts are given the same stationary table, and end with a forecast.
_OURS = """
import sys, pandas, ssfactor
fit = ssfactor.DynamicFactor(3).fit(pandas.read_csv(sys.argv[1]))
fit.forecast(12, series="INDPRO")
print(fit.loglik if fit.converged else "NaN")
"""
_STATSMODELS = """
import sys, pandas
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
frame = pandas.read_csv(sys.argv[1])
frame.index = pandas.period_range("1900-01", periods=len(frame), freq="M")
model = DynamicFactorMQ(frame, factors=1, factor_multiplicities=3, idiosyncratic_ar1=False)
result = model.fit(disp=False)
result.forecast(12)
print(model.loglike(result.params))
"""


def _commands(python: str, file: Path) -> list[float]:
    command = ["-m", "ssfactor.cli", "forecast", str(file), "--target", "INDPRO", "--end"]
    with tempfile.TemporaryDirectory() as cache:
        return [
            in_new_process([*command, end], cache, python)[0]
            for end in ("2023-07", "2023-07", "2023-08")
        ]


def run(data: Path, others: tuple[str, ...] = ()) -> None:
    """`others` are Pythons that have another ssfactor, or another JAX, to compare with."""
    import ssfactor as ssf

    print(f"\n{__doc__}")
    file, pythons = (data / FILE).resolve(), (sys.executable, *others)
    rounds = [[_commands(python, file) for python in pythons] for _ in range(ROUNDS)]
    times = [
        [median(x[i][j] for x in rounds) for i in range(len(pythons))] for j in range(len(RUNS))
    ]
    with tempfile.TemporaryDirectory() as cache:
        floor = median(in_new_process(["-c", "import jax, pandas"], cache)[0] for _ in range(5))
    print_table(
        (
            "ssfactor forecast",
            "time",
            "over importing JAX and pandas",
            *(f"{python} over that" for python in others),
        ),
        (
            (name, duration(own), f"{own / floor:.2f}", *(f"{other / own:.2f}" for other in rest))
            for name, (own, *rest) in zip(RUNS, times, strict=True)
        ),
    )
    with tempfile.TemporaryDirectory() as cache:
        table = str(Path(cache, "table.csv"))
        ssf.read_panel(file).between("1959-03").stationary().to_csv(table, index=False)
        ours, theirs = (in_new_process(["-c", x, table], cache) for x in (_OURS, _STATSMODELS))
    print_table(
        ("a script with three factors", "time", "log-likelihood", "time over ours"),
        (
            (name, duration(seconds), f"{json.loads(value):.2f}", f"{seconds / ours[0]:.2f}")
            for name, (seconds, value) in (("DynamicFactor", ours), ("DynamicFactorMQ", theirs))
        ),
    )
