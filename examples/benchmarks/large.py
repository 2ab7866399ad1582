"""A simulated supervised model of 10,000 series, 3,000 periods and 5 factors."""

import json
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import jax
import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._memory import peak_gigabytes
from examples.benchmarks._report import duration, figure
from examples.benchmarks._timing import compiled, medians
from ssfactor.simulation import supervised_panel

PERIODS, SERIES, FACTORS = 3000, 10_000, 5


def run(_: Path) -> None:
    print(f"\n{__doc__}")
    command = [sys.executable, "-m", "examples.benchmarks.large"]
    found = json.loads(
        subprocess.run(
            command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, check=True
        ).stdout
    )
    calls = {}
    for name, shape in {
        "whole": (PERIODS, SERIES),
        "short": (PERIODS // 10, SERIES),
        "narrow": (PERIODS, SERIES // 10),
    }.items():
        likelihood = ssf.SupervisedFactor(FACTORS).likelihood(
            supervised_panel(*shape, FACTORS).data, "target"
        )
        calls[name], _ = compiled(
            jax.grad(lambda params, function: function(params)), likelihood.start, likelihood
        )
    time = medians(calls)
    print(f"Fit: {duration(found['seconds'])}, {found['status']}.")
    print(f"One gradient: {duration(time['whole'])}.")
    print_table(
        ("figure", "measured"),
        [
            figure("converged", found["status"] == "converged"),
            figure("peak memory of the whole process, GB", found["peak"]),
            figure("largest error of the transition", found["transition"]),
            figure("largest error of the shock covariance", found["state_cov"]),
            figure("RMS relative error of the variances", found["obs_var"]),
            figure("gradient: cost of ten times the periods", time["whole"] / time["short"]),
            figure("gradient: cost of ten times the series", time["whole"] / time["narrow"]),
        ],
    )


def _fit_and_compare() -> dict[str, object]:
    truth = supervised_panel(PERIODS, SERIES, FACTORS)
    sd = np.array([truth.data[name].std() for name in truth.data])
    began = perf_counter()
    # The model works on standardised series, whose true loadings are these.
    fit = ssf.SupervisedFactor(FACTORS, truth.loadings / sd[:-1, None]).fit(truth.data, "target")
    seconds, system, unit = perf_counter() - began, fit.system, np.append(np.ones(FACTORS), sd[-1])
    return {
        "seconds": seconds,
        "status": fit.status,
        "peak": peak_gigabytes(),
        "transition": np.abs(system.transition * np.outer(unit, 1 / unit) - truth.transition).max(),
        "state_cov": np.abs(system.state_cov * np.outer(unit, unit) - truth.state_cov).max(),
        "obs_var": np.sqrt(np.mean((system.obs_var[:-1] * sd[:-1] ** 2 / truth.obs_var - 1) ** 2)),
    }


if __name__ == "__main__":
    print(json.dumps(_fit_and_compare()))
