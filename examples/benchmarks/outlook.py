"""2,000 paths of 24 months for all of FRED-MD, in levels, from a fit that has been saved."""

import inspect
import json
import tempfile
from pathlib import Path

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks import _memory
from examples.benchmarks._report import duration
from examples.benchmarks._timing import in_new_process

MODELS = {
    "DynamicFactor(3)": ssf.DynamicFactor(3),
    "DynamicFactor(3, error_lags=1)": ssf.DynamicFactor(3, error_lags=1),
    "AdaptiveFactor()": ssf.AdaptiveFactor(),
}
# The rate on commercial paper is missing in April 2020, so the second must draw ten more months.
SAMPLES = {"to 2023-09": "2023-09", "to 2021-01, with a gap": "2021-01"}

_SCRIPT = """
import json, statistics, time, warnings
import ssfactor as ssf
warnings.simplefilter("ignore")
fit, times = ssf.load("fit.ssf"), []
for seed in range(6):
    began = time.perf_counter()
    fit.outlook(24, draws=2000, seed=seed).draws("level")
    times.append(time.perf_counter() - began)
"""
_END = "print(json.dumps([times[0], statistics.median(times[1:]), peak_gigabytes()]))"


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    panel, rows = ssf.read_panel(data / "fred_md_2023_subset.csv"), []
    for name, model in MODELS.items():
        for sample, end in SAMPLES.items():
            with tempfile.TemporaryDirectory() as folder:
                model.fit(panel.between("1960-01", end), "CPIAUCSL").save(Path(folder, "fit.ssf"))
                script = _SCRIPT + inspect.getsource(_memory) + _END
                first, again, peak = json.loads(in_new_process(["-c", script], folder)[1])
            rows.append((name, sample, duration(first), duration(again), f"{peak:.2f} GB"))
    print_table(("model", "sample", "first call", "compiled", "peak of the process"), rows)
