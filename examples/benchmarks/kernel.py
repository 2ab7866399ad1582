"""A likelihood with its gradient in every array, over 400 periods, with the fallback on."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from examples._tables import print_table
from examples.benchmarks._report import duration, require_agreement
from examples.benchmarks._timing import in_new_process
from ssfactor.limits import usable_cores

# Series, states, and the share of cells that is missing.
SIZES = [(100, states, missing) for missing in (0, 0.05) for states in (6, 12, 24, 40)]
SIZES += [(1, 12, 0), (3, 12, 0), (1, 40, 0), (3, 40, 0)]
BUSY_SIZES = [(100, 12, 0), (100, 40, 0)]
_SCRIPT = Path(__file__).with_name("_gradients.py").read_text()


def _measured(python: str, sizes: list[tuple[int, int, float]]) -> list[list[float]]:
    with tempfile.TemporaryDirectory() as cache:
        return json.loads(in_new_process(["-c", _SCRIPT, json.dumps(sizes)], cache, python)[1])


def _beside_busy_processes(count: int) -> list[list[float]]:
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        return _measured(sys.executable, BUSY_SIZES)
    finally:
        for process in busy:
            process.kill()
            process.wait()


def run(data: Path, others: tuple[str, ...] = ()) -> None:
    """`others` are Pythons that have another ssfactor, or another JAX, to compare with."""
    print(f"\n{__doc__}")
    ours, *theirs = (_measured(python, SIZES) for python in (sys.executable, *others))
    for python, found in zip(others, theirs, strict=True):
        totals = {"ours": sum(row[0] for row in ours), python: sum(row[0] for row in found)}
        require_agreement(totals, 1e-6)
    header = ["series", "states", "missing"]
    for name in ("first call", "later calls"):
        header += [name, *(f"{python} over that" for python in others)]
    rows = []
    for size, own, *rest in zip(SIZES, ours, *theirs, strict=True):
        rows.append(list(map(str, size)))
        for call in (1, 2):
            rows[-1] += [duration(own[call]), *(f"{x[call] / own[call]:.1f}" for x in rest)]
    print_table(header, rows)

    count = 2 * usable_cores()
    for size, busy in zip(BUSY_SIZES, _beside_busy_processes(count), strict=True):
        ratio = busy[3] / ours[SIZES.index(size)][3]
        print(f"Beside {count} busy processes, {size[1]} states take {ratio:.1f} times as long.")
