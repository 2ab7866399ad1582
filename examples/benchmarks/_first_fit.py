"""Two supervised fits in a new process. It imports no peer, since imports are being timed."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jax

import ssfactor as ssf

TARGET = "Fed Funds"


def read_sample(data: Path, first: str = "1960-03", last: str = "1986-01") -> Any:
    panel = ssf.read_panel(data / "jurado_ludvigson_ng_2013.csv")
    return panel.drop(["Agg wkly hours"]).between(first, last)


def fit_in_new_process(data: Path) -> dict[str, Any]:
    """Seconds from launch to the first fit's end; time and compilations of a second fit."""
    launch = time.time()
    process = subprocess.run(
        [sys.executable, "-m", "examples.benchmarks._first_fit", str(data.resolve())],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
        stdout=subprocess.PIPE,
        check=True,
    )
    result = json.loads(process.stdout)
    return result | {"first_seconds": result["first_end"] - launch}


def _fit_twice(data: Path) -> dict[str, Any]:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration_secs, **_: events.append(event)
    )
    first = ssf.SupervisedFactor(3).fit(read_sample(data), TARGET)
    first_end = time.time()
    compilation = "/jax/core/compile/backend_compile_duration"
    first_compilations = events.count(compilation)
    if not first_compilations:
        raise SystemExit("This JAX does not report compilations, so they cannot be counted.")
    later = read_sample(data, "1960-04", "1986-02")
    second_start = time.time()
    second = ssf.SupervisedFactor(3).fit(later, TARGET)
    return {
        "first_end": first_end,
        "first_compilations": first_compilations,
        "second_seconds": time.time() - second_start,
        "second_compilations": events.count(compilation) - first_compilations,
        "loglik": float(first.loglik),
        "converged": bool(first.converged and second.converged),
    }


if __name__ == "__main__":
    print(json.dumps(_fit_twice(Path(sys.argv[1]))))
