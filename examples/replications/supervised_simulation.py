"""The simulation of Boldrini and Hillebrand (2015, section 6, Tables 11 and 12).

Two factors and the target follow a VAR(1). The factors' correlation is 0.1; the target's is 0.5
with one factor and varies with the other. Each design is one sample of 600 periods, with 300
rolling windows of 289. Cells are the supervised model's MSFE over that of the unsupervised cosine
model, iterated (model 8) or direct (model 9), with the printed ratio at h=1 in brackets.

The paper gives neither its VAR nor its noise variances nor its number of series, so only the
pattern can be compared. The default grid has 4 of its 36 designs, and `--full` has all of them.
A design takes under a minute with cosine loadings, and up to ten with random ones.
Forecasts from fits that did not converge are left out and counted.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor
from ssfactor.forecasting import BacktestResult, Forecaster
from ssfactor.simulation import supervised_panel

HORIZONS = (1, 3, 6, 9, 12)
PERIODS, WINDOW = 600, 289
CORRELATIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
MODELS: dict[str, Forecaster] = {
    "supervised": ssf.SupervisedFactor(2),
    "iterated": ssf.CosineFactor(2, "iterated"),
    "direct": ssf.CosineFactor(2, "direct"),
}
# At h=1, by loadings, the factor whose correlation varies and competitor, for each correlation.
# Cells that our copy garbles are None.
PRINTED: dict[tuple[str, int, str], tuple[float | None, ...]] = {
    ("cosine", 1, "iterated"): (1.01, 0.95, None, 0.98, 1.01, 0.97, 0.92, 0.96, 0.96),
    ("cosine", 1, "direct"): (1.02, 0.73, None, 0.6, 0.99, 0.75, 0.86, 1.03, 0.81),
    ("cosine", 2, "iterated"): (0.98, 0.98, None, 0.92, 0.94, 0.92, 0.95, 0.98, 1.03),
    ("cosine", 2, "direct"): (0.94, 0.64, None, 0.85, 0.34, 0.87, 0.99, 0.86, 1.03),
    ("random", 1, "iterated"): (1.0, 1.04, 0.93, 1.0, 0.98, 0.97, 1.0, 0.98, 0.99),
    ("random", 1, "direct"): (0.44, 0.9, 0.9, 0.28, 0.34, 0.87, 0.65, 0.25, 0.95),
    ("random", 2, "iterated"): (1.0, 0.99, 1.0, 0.99, 0.97, 1.01, 1.01, 1.02, 1.0),
    ("random", 2, "direct"): (0.96, 0.91, 0.85, 0.89, 0.5, 0.32, 0.77, 0.65, 0.29),
}


def simulate(
    loadings: str, varied: int, correlation: float, options: argparse.Namespace, client: Any
) -> BacktestResult:
    first, second = (correlation, 0.5) if varied == 1 else (0.5, correlation)
    matrix = np.array([[1, 0.1, first], [0.1, 1, second], [first, second, 1]])
    data = supervised_panel(
        PERIODS, options.series, 2, options.seed, loadings=loadings, correlation=matrix
    ).data
    origins = data.index[WINDOW - 1], data.index[-1 - max(HORIZONS)]
    folder = options.checkpoint and options.checkpoint / f"{loadings}-{varied}-{correlation}"
    return ssf.backtest(
        MODELS,
        data,
        "target",
        HORIZONS,
        origins=origins,
        window=WINDOW,
        executor=client,
        checkpoint=folder,
    )


def summarise(table: pd.DataFrame) -> None:
    """Print the mean ratio over the designs, and its range at h=1."""
    rows = []
    for (loadings, competitor), part in table.groupby(["loadings", "against"], sort=False):
        ranges = [
            f"{x.mean():.2f} ({x.min():.2f} to {x.max():.2f})" for x in (part[1], part["printed"])
        ]
        later = [f"{part[h].mean():.2f}" for h in HORIZONS[1:]]
        rows.append([str(loadings), str(competitor), *ranges, *later])
    print("\nMeans over the designs")
    print_table(["loadings", "against", "h=1", "printed", *(f"h={h}" for h in HORIZONS[1:])], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    kinds = ("cosine", "random")
    parser.add_argument("--loadings", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--vary", nargs="+", type=int, choices=(1, 2), default=[1])
    parser.add_argument(
        "--correlations", nargs="+", type=float, choices=CORRELATIONS, default=[0.2, 0.8]
    )
    parser.add_argument("--full", action="store_true", help="both factors and all correlations")
    parser.add_argument("--checkpoint", type=Path, help="a folder from which the run can resume")
    parser.add_argument("--series", type=int, default=60, help="the number of predictors")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="local Dask processes, if over one")
    options = parser.parse_args()
    if options.full:
        options.vary, options.correlations = (1, 2), CORRELATIONS
    warnings.simplefilter("ignore", ssf.ConvergenceWarning)  # each table counts them
    print(__doc__)
    designs = itertools.product(options.loadings, options.vary, options.correlations)
    records = []
    with executor(options.workers) as client:
        for loadings, varied, correlation in designs:
            result, rows = simulate(loadings, varied, correlation, options, client), []
            for competitor in ("iterated", "direct"):
                ratios = result.compare(competitor)["ratio"]
                cells = [f"{ratios['supervised', 'target', h]:.2f}" for h in HORIZONS]
                printed = PRINTED[loadings, varied, competitor][CORRELATIONS.index(correlation)]
                cells[0] += "" if printed is None else f" ({printed:.2f})"
                rows.append([competitor, *cells])
                records.append(
                    {"loadings": loadings, "against": competitor, "printed": printed}
                    | {h: ratios["supervised", "target", h] for h in HORIZONS}
                )
            print(f"\nLoadings {loadings}; correlation {correlation} with factor {varied}")
            print_table(["against", *(f"h={h}" for h in HORIZONS)], rows)
            left_out = result.problems["model"].value_counts().to_dict()
            print(f"\nForecasts that failed or did not converge: {left_out or 'none'}", flush=True)
    summarise(pd.DataFrame(records).astype({"printed": float}))


if __name__ == "__main__":
    main()
