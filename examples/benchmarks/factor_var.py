"""FactorVAR: a whole round, a scenario beside the Bank of England's bvar, and larger panels."""

import inspect
import json
import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks import _memory
from examples.benchmarks._report import duration
from examples.benchmarks._timing import in_new_process, seconds
from examples.scenarios import GIVEN, SCORED, fred_md

TARGETS = ["CPIAUCSL", "UNRATE", "PAYEMS", "INDPRO", "FEDFUNDS", "GS10"]
DRAWS = 2000

_ROUND = """
import sys
from ssfactor.cli import main
assert main(sys.argv[1:]) == 0
"""
_LARGE = """
import json, sys, time
import numpy as np, ssfactor as ssf
periods, series = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
values = rng.normal(size=(periods, 4)) @ rng.normal(size=(4, series))
values += 2 * rng.normal(size=values.shape)
for t in range(1, periods):
    values[t] += 0.5 * values[t - 1]
values[: periods // 2, : series // 20] = values[-1, -series // 10 :] = np.nan
began = time.perf_counter()
fit = ssf.FactorVAR().fit(values)
fitted = time.perf_counter()
fit.outlook(24, series=fit.targets[:6]).table()
print(json.dumps([fitted - began, time.perf_counter() - fitted]))
"""
_PEAK = inspect.getsource(_memory) + "print(peak_gigabytes())"


def a_round(data: Path) -> None:
    line = ["outlook", str((data / "fred_md_2023_subset.csv").resolve())]
    line += [f"--target={name}" for name in TARGETS] + ["--report=r.html", "--output=r.xlsx"]
    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            imports = in_new_process(["-c", "import jax, pandas"], folder)[0]
            (first, out), (again, _) = (
                in_new_process(["-c", _ROUND + _PEAK, *line], folder) for _ in range(2)
            )
        runs.append((imports, first, again, float(out.split()[-1])))
    imports, first, again, peak = map(median, zip(*runs, strict=True))
    rows = [
        [name, duration(time), f"{time / imports:.1f}"]
        for name, time in (("empty cache", first), ("again", again))
    ]
    print_table(["a round of six series", "time", "over `import jax, pandas`"], rows)
    print(f"Its peak is {peak:.2f} GB.")


def beside_bvar(data: Path) -> None:
    import bvar

    whole = fred_md(data).select([*GIVEN, *SCORED])
    panel, future = whole.between(end="2018-12"), whole.between("2019-01", "2019-12")

    def ours() -> None:
        ssf.FactorVAR().fit(panel).outlook(12, given=future.levels[GIVEN], draws=DRAWS).draws(
            "level"
        )

    def theirs() -> None:
        logs = whole.levels.assign(**100 * np.log(whole.levels.loc[:, whole.codes >= 4]))
        known, given = logs[:"2018-12"], logs["2019-01":"2019-12"].assign(**dict.fromkeys(SCORED))
        model = bvar.BVAR(12, bvar.NaturalConjugate(), stationary=False, random_state=0)
        model.optimise_hyperparameters(known)
        model.sample(known, N_draws=DRAWS, progressbar=False)
        model.forecast(12, constraint_mean=given.to_numpy(float), N_draws=DRAWS, N_burn=0)

    first, again, peer = seconds(ours), median(seconds(ours) for _ in range(3)), seconds(theirs)
    rows = [
        [name, duration(time), f"{peer / time:.1f}"]
        for name, time in (("first call", first), ("compiled", again), ("bvar", peer))
    ]
    print_table(["an estimate and a scenario of 15 series", "time", "bvar's over that"], rows)


def larger() -> None:
    rows = []
    for size in ((760, 128), (7600, 128), (760, 1280)):
        with tempfile.TemporaryDirectory() as folder:
            out = in_new_process(["-c", _LARGE + _PEAK, *map(str, size)], folder)[1]
        times, peak = map(json.loads, out.splitlines())
        rows.append([*map(str, size), *map(duration, times), f"{peak:.2f} GB"])
    print_table(["periods", "series", "first fit", "first outlook", "peak of the process"], rows)


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    a_round(data)
    if find_spec("bvar") is None:
        print("bvar is not installed, so it was not timed.")
    else:
        beside_bvar(data)
    larger()
