"""The supervised models against an autoregression and principal components, on FRED-MD.

The outcome is the stationary value h months ahead, and windows roll. AR is a direct
autoregression, and PC adds principal components to it; both choose up to six lags by BIC. Cells
are MSFE ratios, so one above 1 is a loss. Stars: Giacomini-White test at 10%, 5% and 1%.
"Without 2020" leaves out the outcomes dated in 2020; later windows still hold that year's data.
"""

import dataclasses
import warnings

import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor, option_parser
from ssfactor.forecasting import BacktestResult, Forecaster

TARGETS = ("INDPRO", "UNRATE", "PAYEMS", "CPIAUCSL", "FEDFUNDS")
HORIZONS = (1, 3, 12)
LOADINGS = ("cosine", "pca", "free")
PAIRS = [(name, benchmark) for benchmark in ("AR", "PC") for name in LOADINGS] + [("PC", "AR")]


def models(n_factors: int) -> dict[str, Forecaster]:
    return {
        "AR": ssf.AutoRegression(range(7)),
        "PC": ssf.DiffusionIndex(ssf.PrincipalComponents(n_factors), ar_lags=range(7)),
        **{name: ssf.SupervisedFactor(n_factors, name) for name in LOADINGS},
    }


def without_2020(result: BacktestResult) -> BacktestResult:
    records = result.records
    dates = pd.PeriodIndex(records["origin"]) + records["horizon"].to_numpy()
    return dataclasses.replace(result, records=records[dates.year != 2020])


def report(target: str, result: BacktestResult) -> list[dict[str, object]]:
    """Print a target's table, and return its ratios."""
    rows, ratios = [], []
    for sample, part in {"with 2020": result, "without 2020": without_2020(result)}.items():
        against = {benchmark: part.compare(benchmark) for benchmark in ("AR", "PC")}
        for horizon in HORIZONS:
            cells = pd.DataFrame([against[b].loc[name, target, horizon] for name, b in PAIRS])
            texts = [
                f"{ratio:.2f}" + "*" * sum(pvalue < level for level in (0.1, 0.05, 0.01))
                for ratio, pvalue in zip(cells["ratio"], cells["gw_pvalue"], strict=True)
            ]
            rows.append([sample, str(horizon), *texts, f"{cells['windows'].min():.0f}"])
            ratios += [
                {"sample": sample, "pair": "/".join(pair), "ratio": ratio}
                for pair, ratio in zip(PAIRS, cells["ratio"], strict=True)
            ]
    print(f"\n{target}")
    print_table(["outcomes", "h", *map("/".join, PAIRS), "fewest windows"], rows)
    causes = result.problems.groupby(["model", "status"])["origin"].nunique()
    print(f"\nWindows that failed or did not converge: {causes.to_dict() or 'none'}", flush=True)
    return ratios


def summarise(ratios: pd.DataFrame) -> None:
    print("\nOver all targets and horizons")
    print_table(
        ["outcomes", "ratio", "median", "best", "worst", "wins", "losses"],
        (
            [
                *map(str, labels),
                *(f"{value:.2f}" for value in (cell.median(), cell.min(), cell.max())),
                *map(str, ((cell < 1).sum(), (cell > 1).sum())),
            ]
            for labels, cell in ratios.groupby(["sample", "pair"], sort=False)["ratio"]
        ),
    )


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--targets", nargs="+", default=TARGETS)
    parser.add_argument("--factors", type=int, default=1)
    parser.add_argument("--window", type=int, default=360)
    parser.add_argument("--origins", nargs=2, default=("2008-01", "2022-09"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.ConvergenceWarning)  # each table counts them
    panel = ssf.read_panel(options.data / "fred_md_2023_subset.csv")
    print(__doc__)
    span = " to ".join(options.origins)
    print(f"Factors: {options.factors}. Windows of {options.window} months. Origins {span}.")
    ratios = []
    with executor(options.workers) as client:
        for target in options.targets:
            result = ssf.backtest(
                models(options.factors),
                panel,
                target,
                HORIZONS,
                origins=tuple(options.origins),
                window=options.window,
                executor=client,
            )
            ratios += report(target, result)
    summarise(pd.DataFrame(ratios))


if __name__ == "__main__":
    main()
