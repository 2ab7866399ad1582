"""Table 1 of Boldrini and Hillebrand (2015): the supervised model against nine competitors.

Each cell is the supervised model's MSFE over the competitor's, with the printed ratio in brackets.
One factor, rolling windows of 311 months, 300 origins from 1986-01. The panel lacks two of the
paper's nine targets, and `Reserves nonbor` is dropped because it has no logarithm in 2008.

PCR and PLS have three components, although the table's caption says one factor: the printed
columns are those of three. `--components 1` follows the caption.
"""

import warnings

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor, option_parser
from ssfactor.forecasting import BacktestResult

HORIZONS = (1, 3, 6, 9, 12)
ORDERS = range(1, 4)
# The paper's models 1 to 9, in its order.
COMPETITORS = {
    "PCR": ssf.PrincipalComponentRegression(3),
    "PLS": ssf.PartialLeastSquares(3),
    "AR direct": ssf.AutoRegression(ORDERS, "direct"),
    "MA direct": ssf.MovingAverage(ORDERS, "direct"),
    "AR iterated": ssf.AutoRegression(ORDERS, "iterated"),
    "MA iterated": ssf.MovingAverage(ORDERS, "iterated"),
    "Stock-Watson": ssf.StockWatson(1),
    "cosine iterated": ssf.CosineFactor(1, "iterated"),
    "cosine direct": ssf.CosineFactor(1, "direct"),
}
# The paper's FFR, UR, IP, CPI, PCEd, PPI and PEI. Cells that our copy garbles are left out.
TABLE_1: dict[str, dict[int, tuple[float | None, ...]]] = {
    "Fed Funds": {
        1: (0.78, 0.47, 0.95, 1.0, 0.95, 1.0, 1.11, 1.03, 0.98),
        3: (0.75, 0.32, 0.68, 0.65, 0.73, 0.79, 0.82, 0.94, 0.85),
        6: (0.72, 0.26, 0.89, 0.87, 0.94, 0.92, 0.83, 0.97, 0.85),
        9: (0.8, 0.37, None, None, 0.97, 0.98, 0.98, 1.0, None),
    },
    "U: all": {
        1: (0.97, 1.02, 0.9, 0.85, 0.9, 0.85, 1.06, 0.66, 1.0),
        3: (1.04, 1.01, 0.99, 0.94, 0.99, 0.92, 1.05, 0.77, 1.06),
        6: (1.05, 0.83, 0.96, 0.99, 0.99, 0.95, 1.05, 0.92, 1.05),
        9: (1.03, 0.89, 0.95, 1.0, 0.99, 0.98, 0.99, 0.97, 1.01),
        12: (0.98, 0.82, 0.96, 0.95, 0.99, 1.0, 0.94, 0.99, 0.95),
    },
    "IP: total": {
        1: (0.92, 0.99, 0.9, 0.87, 0.9, 0.87, 0.97, 0.94, 0.99),
        3: (1.05, 0.98, 1.08, 1.07, 1.06, 0.97, 1.04, 0.96, 1.02),
        6: (1.02, 0.93, 1.01, 1.02, 1.0, 0.98, 0.98, 0.99, 0.99),
        9: (0.96, 0.89, 0.99, 0.98, 0.99, 0.99, 0.95, 0.99, 0.95),
        12: (0.97, 0.82, 0.97, 0.98, 0.99, 1.0, 0.95, 1.0, 0.95),
    },
    "CPI-U: all": {
        1: (0.98, 1.04, 1.11, 1.34, 1.11, 1.34, 0.99, 0.94, 0.99),
        3: (0.98, 0.9, 0.99, 0.99, 0.96, 1.01, 0.99, 0.99, 0.99),
        12: (1.02, 0.83, 1.01, 1.01, 1.0, 1.0, 1.02, 1.0, 1.02),
    },
    "PCE defl": {
        1: (0.94, 0.99, 1.15, 1.31, 1.15, 1.31, 0.99, 0.91, 1.0),
        3: (1.0, 0.91, 0.99, 0.99, 0.98, 1.0, 0.99, 0.98, 0.99),
        6: (0.99, 0.83, 0.99, 0.99, 0.99, 1.0, 0.99, 1.0, 0.99),
        9: (0.99, 0.87, 1.01, None, 1.0, 1.0, 1.0, 1.0, 1.0),
        12: (1.0, 0.85, 0.97, 0.97, 1.0, 1.0, 0.98, 1.0, 0.97),
    },
    "PPI: fin gds": {
        1: (0.91, 0.88, 1.1, 1.27, 1.1, 1.27, 1.0, 0.79, 1.0),
        3: (0.98, 0.85, 0.97, 0.97, 0.98, 1.0, 0.98, 0.98, 0.98),
        6: (0.99, 0.82, 1.0, 1.0, 1.01, 1.0, 1.0, 1.0, 1.0),
        9: (0.99, 0.79, 0.97, 0.97, 1.0, 1.0, 0.98, 1.0, 0.98),
        12: (1.04, 0.9, 1.05, 1.03, 1.0, 1.0, 1.0, 1.0, 1.0),
    },
    "PI": {
        1: (1.03, 0.95, 0.94, 0.94, 0.94, 0.94, 1.04, 1.03, 1.0),
        3: (1.02, 0.92, 0.96, 0.95, 0.97, 0.97, 1.03, 1.01, 1.02),
        6: (1.01, 0.89, 0.99, 0.99, 0.99, 0.99, 1.02, 1.0, 1.02),
        9: (1.0, 0.91, 0.97, 0.96, 1.0, 1.0, 1.01, 1.0, 1.01),
        12: (0.99, 0.84, 0.97, 0.98, 1.0, 1.0, 0.98, 1.0, 0.97),
    },
}
# Against Stock-Watson, these targets' ratios must come out as printed.
CHECKED = ("Fed Funds", "U: all", "IP: total")
TOLERANCE = 0.01


def printed(target: str, horizon: int, competitor: str) -> float | None:
    row = TABLE_1[target].get(horizon)
    return None if row is None else row[list(COMPETITORS).index(competitor)]


def report(target: str, result: BacktestResult, competitors: list[str]) -> list[float]:
    """Print a target's rows, and return its distances from print against Stock-Watson."""
    rows, distances = {horizon: [str(horizon)] for horizon in HORIZONS}, []
    for competitor in competitors:
        ratios = result.compare(competitor)["ratio"]
        for horizon, row in rows.items():
            ours = ratios["supervised", target, horizon]
            theirs = printed(target, horizon, competitor)
            row.append(f"{ours:.2f}" + ("" if theirs is None else f" ({theirs:.2f})"))
            if competitor == "Stock-Watson" and theirs is not None:
                distances.append(abs(ours - theirs))
    print(f"\n{target}")
    print_table(["h", *competitors], rows.values())
    left_out = result.problems["model"].value_counts().to_dict()
    print(f"\nForecasts that failed or did not converge: {left_out or 'none'}", flush=True)
    return distances


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--targets", nargs="+", choices=list(TABLE_1), default=list(TABLE_1))
    parser.add_argument("--against", nargs="+", choices=COMPETITORS, default=list(COMPETITORS))
    parser.add_argument("--components", type=int, default=3, help="of PCR and PLS (default: 3)")
    options = parser.parse_args()
    models = COMPETITORS | {
        "PCR": ssf.PrincipalComponentRegression(options.components),
        "PLS": ssf.PartialLeastSquares(options.components),
    }
    competitors = {name: models[name] for name in options.against}
    warnings.simplefilter("ignore", ssf.ConvergenceWarning)  # each table counts them
    panel = ssf.read_panel(options.data / "jurado_ludvigson_ng_2013.csv")
    panel = panel.drop(["Agg wkly hours", "Reserves nonbor"]).between("1960-03", "2011-12")
    print(__doc__)
    missed = []
    with executor(options.workers) as client:
        for target in options.targets:
            result = ssf.backtest(
                {"supervised": ssf.SupervisedFactor(1), **competitors},
                panel,
                target,
                HORIZONS,
                origins=("1986-01", "2010-12"),
                window=311,
                executor=client,
            )
            distances = report(target, result, list(competitors))
            if target in CHECKED and distances:
                close = sum(distance <= TOLERANCE for distance in distances)
                print(f"Against Stock-Watson, {close} of {len(distances)} are within {TOLERANCE}.")
                if close < len(distances):
                    missed.append(target)
    if missed:
        raise SystemExit(f"The ratios to Stock-Watson differ from print for {', '.join(missed)}.")


if __name__ == "__main__":
    main()
