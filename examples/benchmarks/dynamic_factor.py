"""Four dynamic factors of the Ludvigson-Ng panel, against statsmodels' DynamicFactorMQ."""

from pathlib import Path
from time import perf_counter

from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration, figure
from examples.benchmarks._timing import medians


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    frame = ssf.read_panel(data / "ludvigson_ng_2010.csv").between("1964-03").stationary()
    model, began = ssf.DynamicFactor(4), perf_counter()
    fit = model.fit(frame)
    first = perf_counter() - began
    if not fit.converged:
        raise SystemExit("The fit did not converge, so its time means nothing.")
    ours = medians({"fit": lambda: model.fit(frame).loglik}, rounds=3)["fit"]

    peer = DynamicFactorMQ(frame, factors=1, factor_multiplicities=4, idiosyncratic_ar1=False)
    began = perf_counter()
    result = peer.fit(disp=False)
    theirs = perf_counter() - began
    # EM also estimates the first state, so its own figure is not that of the same model.
    stationary = peer.loglike(result.params)
    print_table(
        ("implementation", "time", "log-likelihood"),
        [
            ("ssfactor, first fit", duration(first), f"{fit.loglik:.3f}"),
            ("ssfactor, compiled", duration(ours), f"{fit.loglik:.3f}"),
            ("statsmodels, stationary start", duration(theirs), f"{stationary:.3f}"),
            ("statsmodels, with its estimated first state", "", f"{result.llf:.3f}"),
        ],
    )
    print_table(
        ("figure", "measured"),
        [
            figure("our log-likelihood less statsmodels'", fit.loglik - stationary),
            figure("statsmodels' time over ours", theirs / ours),
        ],
    )
