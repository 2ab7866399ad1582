"""Random-walk loadings on the Ludvigson-Ng panel: 498 periods, 131 predictors, 19 variances."""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._peers import statsmodels_diffuse
from examples.benchmarks._report import duration, figure, require_agreement
from examples.benchmarks._timing import Call, compiled, in_new_process, medians
from ssfactor.data import read_groups

TARGETS, HORIZON = ["ips10", "a0m051", "mtq"], 12
TOLERANCE = 1e-6
OURS, GRADIENT, LONG = "ssfactor", "ssfactor, with gradient", "the same, ten times the periods"
UNIVARIATE, CONVENTIONAL = "statsmodels, univariate", "statsmodels, conventional"

# Any release can run this. It prints the median seconds of a likelihood with its gradient.
_GRADIENT = f"""
import sys, timeit, statistics, jax, ssfactor as ssf
from ssfactor.data import read_groups
jax.config.update("jax_enable_x64", True)
stem, rank = sys.argv[1] + "/ludvigson_ng_2010", int(sys.argv[2])
sample = ssf.read_panel(stem + ".csv").between("1964-07", "2006-12")
model = ssf.ReducedRank(rank, dynamics=ssf.RandomWalk(read_groups(stem + "_groups.csv")))
likelihood = jax.device_put(model.likelihood(sample, {TARGETS}, {HORIZON}))
gradient = jax.jit(jax.value_and_grad(lambda params, own: own(params)))
call = lambda: jax.block_until_ready(gradient(likelihood.start, likelihood))
print(statistics.median(timeit.repeat(call, number=1, repeat=60)))
"""


class Figures(NamedTuple):
    time: dict[str, float]
    peer: str  # the fastest setting of statsmodels that gives the right likelihood
    gap: float
    megabytes: float
    compile_time: float


def _loglik(params: Any, likelihood: Any) -> Any:
    """The data are an argument, as in a fit, so that the compiler cannot work on them ahead."""
    return likelihood(params)


def _statsmodels(likelihood: Any, ours: float) -> tuple[dict[str, Call], float]:
    """The settings that agree with us, and our distance from the univariate one, which must."""
    system, y = likelihood.system(likelihood.start).dense(), likelihood.y
    known = slice(len(y) - HORIZON)
    calls = {
        name: statsmodels_diffuse(system.at(known), y[known], univariate=name == UNIVARIATE)
        for name in (UNIVARIATE, CONVENTIONAL)
    }
    values = {name: float(call()) for name, call in calls.items()}
    require_agreement({OURS: ours, UNIVARIATE: values[UNIVARIATE]}, TOLERANCE)
    if not abs(values[CONVENTIONAL] - ours) <= TOLERANCE:
        print(f"Not timed: {CONVENTIONAL}, which is off by {values[CONVENTIONAL] - ours:.1e}")
        del calls[CONVENTIONAL]
    return calls, abs(values[UNIVARIATE] - ours)


def measure(model: ssf.ReducedRank, sample: ssf.Panel) -> Figures:
    likelihood = model.likelihood(sample, TARGETS, HORIZON)
    frame = sample.stationary()
    tiled = pd.DataFrame(np.tile(frame, (10, 1)), columns=frame.columns)
    long = model.likelihood(tiled, TARGETS, HORIZON)
    gradient = jax.value_and_grad(_loglik)

    calls: dict[str, Call] = {}
    calls[GRADIENT], compile_time = compiled(gradient, likelihood.start, likelihood)
    calls[LONG], _ = compiled(gradient, long.start, long)
    calls[OURS], _ = compiled(_loglik, likelihood.start, likelihood)
    for name in (GRADIENT, LONG):
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(calls[name]())):
            raise SystemExit(f"The result of '{name}' is not finite, so its time means nothing.")
    peers, gap = _statsmodels(likelihood, float(calls[GRADIENT]()[0]))

    memory = jax.jit(gradient).lower(likelihood.start, likelihood).compile().memory_analysis()
    time = medians(calls | peers, rounds=5, turn=0.5)
    peer = min(peers, key=time.__getitem__)
    return Figures(time, peer, gap, memory.temp_size_in_bytes / 1e6, compile_time)


def _gradient_in(python: str, data: Path, rank: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        arguments = ["-c", _GRADIENT, str(data.resolve()), str(rank)]
        return float(in_new_process(arguments, cache, python)[1])


def run(data: Path, others: tuple[str, ...] = ()) -> None:
    """`others` are Pythons that have another ssfactor, or another JAX, to compare with."""
    print(f"\n{__doc__}")
    sample = ssf.read_panel(data / "ludvigson_ng_2010.csv").between("1964-07", "2006-12")
    dynamics = ssf.RandomWalk(read_groups(data / "ludvigson_ng_2010_groups.csv"))
    ranks = {rank: measure(ssf.ReducedRank(rank, dynamics=dynamics), sample) for rank in (1, 2)}

    print_table(
        ("likelihood", "rank 1", "rank 2"),
        [
            *(
                (name, *(duration(x.time.get(name)) for x in ranks.values()))
                for name in (UNIVARIATE, CONVENTIONAL, OURS, GRADIENT, LONG)
            ),
            ("compiling the gradient", *(duration(x.compile_time) for x in ranks.values())),
            ("the gradient's working memory", *(f"{x.megabytes:.0f} MB" for x in ranks.values())),
        ],
    )
    print("\nWorking memory is the temporary buffers in XLA's analysis of the compiled program.")
    print("It is not measured on the process, and leaves out the kernel's own.")
    print("The longer sample repeats the data ten times.")
    rows = []
    for rank, (time, peer, gap, _, _) in ranks.items():
        ours = time[GRADIENT]
        rows += [
            figure(f"rank {rank}: distance from statsmodels' likelihood", gap),
            figure(f"rank {rank}: likelihood of {peer} over our gradient", time[peer] / ours),
            figure(f"rank {rank}: cost of ten times the periods", time[LONG] / ours),
        ]
        for python in others:
            ratio = _gradient_in(python, data, rank) / _gradient_in(sys.executable, data, rank)
            rows.append(figure(f"rank {rank}: the gradient of {python} over ours", ratio))
    rows.append(figure("rank 2: the gradient's working memory, MB", ranks[2].megabytes))
    print_table(("figure", "measured"), rows)
