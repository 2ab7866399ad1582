"""500 bootstrap fits of the supervised factor model: 311 periods, 130 predictors, 3 factors."""

import time
from pathlib import Path

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._first_fit import TARGET, read_sample
from examples.benchmarks._report import duration

DRAWS = 500


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    fit = ssf.SupervisedFactor(3).fit(read_sample(data), TARGET)
    jobs = {
        "the fits, with compilation": lambda: fit.interval(
            lambda estimates: estimates["mean"], "bootstrap", draws=DRAWS, seed=0
        ),
        "the fits again, from another seed": lambda: fit.interval(
            lambda estimates: estimates["mean"], "bootstrap", draws=DRAWS, seed=1
        ),
        "the supervision ratio's interval from those": lambda: fit.supervision_interval(
            draws=DRAWS, seed=1
        ),
    }
    rows = []
    for name, job in jobs.items():
        began, used = time.perf_counter(), time.process_time()
        job()
        elapsed = time.perf_counter() - began
        rows.append((name, duration(elapsed), f"{(time.process_time() - used) / elapsed:.2f}"))
    print_table(("job", "time", "cores in use"), rows)
