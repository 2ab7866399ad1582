"""FactorVAR and AdaptiveFactor against a direct autoregression, with default settings.

Each cell is the RMSE over the AR's, of average growth up to 1, 3 and 12 months ahead, and a score
is their geometric mean. Windows expand from 1960. The models are estimated every 12
origins, and the AR, whose lags BIC chooses, at every origin.
"""

import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor, option_parser
from ssfactor.forecasting import BacktestResult

HORIZONS = (1, 3, 12)
MODELS = {"factor-var": ssf.FactorVAR(), "adaptive": ssf.AdaptiveFactor()}
PARTS = ("trend", "volatility", "outliers", "long lags", "factors", "supervision")


class Design(NamedTuple):
    file: str
    origins: tuple[str, str | None]
    ar_lags: int
    targets: str


DESIGNS = {
    # Goulet Coulombe, Leroux, Stevanovic and Surprenant (2021).
    "published": Design(
        "fred_md_2018-01.csv",
        ("1980-01", None),
        12,
        "INDPRO PAYEMS W875RX1 DPCERA3M086SBEA RETAILx HOUST M2SL CPIAUCSL WPSFD49207 UNRATE",
    ),
    "pandemic": Design(
        "fred_md_2023_subset.csv",
        ("1990-01", None),
        6,
        "INDPRO PAYEMS UNRATE CPIAUCSL PCEPI RPI RETAILx MANEMP FEDFUNDS M2SL",
    ),
}


def run(design: Design, models: dict[str, Any], folder: Path, client: Any) -> BacktestResult:
    panel, targets = ssf.read_panel(folder / design.file), design.targets.split()
    codes = panel.codes.to_dict()
    codes |= {name: 5 for name in targets if codes[name] in (4, 6)}
    return ssf.backtest(
        models,
        ssf.Panel(panel.levels, codes).between("1960-01"),
        targets,
        HORIZONS,
        origins=design.origins,
        outcome="growth",
        refit_every=12,
        executor=client,
    )


def geometric_mean(ratios: pd.DataFrame | pd.Series) -> float:
    return float(np.exp(np.mean(np.log(ratios.to_numpy()))))


def report(result: BacktestResult, model: str) -> None:
    accuracy = result.accuracy(0.9)
    ours, theirs = accuracy.loc[model], accuracy.loc["AR"]
    ratios = (ours / theirs)[["rmse", "crps"]].unstack("horizon", sort=False)
    rows = {name: ratios["rmse"].loc[name].tolist() for name in ratios.index}
    for measure in ("rmse", "crps"):
        rows[f"all, {measure.upper()}"] = [geometric_mean(ratios[measure][h]) for h in HORIZONS]
    for name, table in ((model, ours), ("AR", theirs)):
        rows[f"90% coverage, {name}"] = table["coverage"].groupby("horizon").mean().tolist()
    header = ["target", *(f"h={horizon}" for horizon in HORIZONS)]
    print_table(header, ([name, *(f"{x:.3f}" for x in row)] for name, row in rows.items()))
    score, worst = geometric_mean(ratios["rmse"]), ratios["rmse"].max(axis=None)
    crps, coverage = geometric_mean(ratios["crps"]), ours["coverage"].mean()
    print(f"\n{model}: score {score:.3f}, worst cell {worst:.3f}, CRPS {crps:.3f}, ", end="")
    print(f"coverage {coverage:.3f}.\n")


def report_parts(design: Design, benchmark: pd.DataFrame, folder: Path, client: Any) -> None:
    """One run for each part, since a worker holds every model's fit of every target."""
    for part in PARTS:
        result = run(design, {part: ssf.AdaptiveFactor(without=part)}, folder, client)
        relative = result.accuracy().loc[part] / benchmark
        rmse, crps = (geometric_mean(relative[measure]) for measure in ("rmse", "crps"))
        print(f"Without {part}: RMSE {rmse:.3f}, CRPS {crps:.3f}, {len(result.problems)} problems")


def main() -> None:
    parser = option_parser(__doc__)
    parser.set_defaults(workers=2)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--parts", action="store_true", help="also leave out each part in turn")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.DataWarning)  # series that start late, in early windows
    print(__doc__)
    began = time.perf_counter()
    with executor(options.workers) as client:
        for name in options.designs:
            design = DESIGNS[name]
            models = {"AR": ssf.AutoRegression(range(design.ar_lags + 1))}
            models |= {model: MODELS[model] for model in options.models}
            result = run(design, models, options.data, client)
            print(f"\n{name.capitalize()} design: {time.perf_counter() - began:.0f} s\n")
            for model in options.models:
                report(result, model)
            print(f"{len(result.problems)} forecasts failed or did not converge.")
            if options.parts:
                report_parts(design, result.accuracy().loc["AR"], options.data, client)
            began = time.perf_counter()


if __name__ == "__main__":
    main()
