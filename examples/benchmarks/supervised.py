"""The supervised factor model on the Jurado panel: 311 periods, 130 predictors, 3 factors."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks import _peers, _report
from examples.benchmarks._first_fit import TARGET, fit_in_new_process, read_sample
from examples.benchmarks._report import duration, figure
from examples.benchmarks._timing import Call, compiled, medians
from ssfactor.kalman import variance_ratio

OURS, GAPS = "ssfactor", "ssfactor, 5% missing"
GRADIENT = " gradient"


def _statsmodels(likelihood: Any, setting: str) -> Call:
    model = _peers.statsmodels_model(likelihood.system(likelihood.start), likelihood.y, setting)
    if model.start_params.size != ravel_pytree(likelihood.start)[0].size:
        raise SystemExit("statsmodels and ssfactor have different numbers of parameters.")
    return partial(model.loglike, model.start_params)


def _supervision_ratio(data: Path) -> tuple[Call, float]:
    with warnings.catch_warnings():
        # One series has no logarithm in 2008; those cells count as missing.
        warnings.simplefilter("ignore", UserWarning)
        whole = ssf.SupervisedFactor(3).likelihood(read_sample(data, last="2011-12"), TARGET)
    ratio = partial(variance_ratio, series=whole.y.shape[1] - 1)
    return compiled(ratio, whole.system(whole.start), whole.y)


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    sample = read_sample(data)
    frame = sample.stationary()
    holed = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    complete, gaps = (ssf.SupervisedFactor(3).likelihood(x, TARGET) for x in (sample, holed))

    def dynamax(params: Any) -> Any:
        return _peers.dynamax_loglik(complete.system(params), complete.y)

    calls: dict[str, Call] = {}
    compile_time: dict[str, float] = {}
    for name, function, start in (
        (OURS, complete, complete.start),
        (GAPS, gaps, gaps.start),
        ("dynamax", dynamax, complete.start),
    ):
        calls[name], _ = compiled(lambda params, function=function: function(params), start)
        calls[name + GRADIENT], compile_time[name] = compiled(jax.value_and_grad(function), start)
    peers = {f"statsmodels, {setting}": setting for setting in _peers.STATSMODELS_SETTINGS}
    calls |= {name: _statsmodels(complete, setting) for name, setting in peers.items()}

    # The peers that replace the zero variance by 1e-10 lose digits to it.
    _report.require_agreement({x: float(calls[x]()) for x in (OURS, "dynamax", *peers)}, 1e-3)
    reference = _statsmodels(gaps, "univariate")()
    _report.require_agreement({GAPS: float(calls[GAPS]()), "statsmodels": reference}, 1e-4)

    calls["ratio"], ratio_compile_time = _supervision_ratio(data)
    time = medians(calls)
    fastest = min(peers, key=time.__getitem__)
    score = _peers.statsmodels_score(complete.system(complete.start), complete.y)
    scored = "statsmodels, univariate" + GRADIENT
    time |= medians({scored: score}, rounds=3)
    fits = fit_in_new_process(data)
    if not fits["converged"]:
        raise SystemExit("A fit did not converge, so its time means nothing.")

    print_table(
        ("implementation", "likelihood", "with gradient", "compiling the gradient"),
        (
            (name, *map(duration, (time[name], time.get(name + GRADIENT), compile_time.get(name))))
            for name in (OURS, GAPS, "dynamax", *peers)
        ),
    )
    print_table(
        ("task", "time"),
        [
            (f"first fit, new process (to {fits['loglik']:.3f})", duration(fits["first_seconds"])),
            ("second fit, another window", duration(fits["second_seconds"])),
            ("supervision ratio, 622 periods", duration(time["ratio"])),
            ("the same, with compilation", duration(ratio_compile_time)),
        ],
    )
    ours = time[OURS + GRADIENT]
    print_table(
        ("figure", "measured"),
        [
            figure("dynamax's gradient over ours", time["dynamax" + GRADIENT] / ours),
            figure(f"likelihood of {fastest} over our gradient", time[fastest] / ours),
            figure("5% missing over complete, likelihood", time[GAPS] / time[OURS]),
            figure("5% missing over complete, gradient", time[GAPS + GRADIENT] / ours),
            figure("compilations in a second fit", fits["second_compilations"]),
            figure("supervision ratio, seconds", time["ratio"]),
        ],
    )
