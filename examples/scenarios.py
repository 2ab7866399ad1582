"""FactorVAR's scenarios on FRED-MD: their accuracy, and a policy shock.

    python -m examples.scenarios [accuracy] [policy] --data DIR

`accuracy` gives the next twelve months' true levels of three series at each December from 1999 to
2018, and forecasts the twelve-month change of twelve others. Its score is the geometric mean of
the RMSE over that of the last ten years' mean change.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import option_parser

GIVEN = ["INDPRO", "CPIAUCSL", "FEDFUNDS"]
SCORED = ["PAYEMS", "UNRATE", "MANEMP", "CUMFNS", "RETAILx", "RPI", "PCEPI", "WPSFD49207"]
SCORED += ["OILPRICEx", "TB3MS", "GS1", "GS10"]
SLOW = ["Output and Income", "Labor Market", "Consumption, orders, and inventories", "Prices"]


def fred_md(folder: Path) -> ssf.Panel:
    return ssf.read_panel(folder / "fred_md_2023_subset.csv").between("1960-01")


def accuracy(folder: Path) -> None:
    panel = fred_md(folder)
    is_logged = panel.codes[SCORED] >= 4

    def logged(levels: pd.DataFrame) -> pd.DataFrame:
        return levels.assign(**np.log(levels.loc[:, is_logged]))

    path, errors, inside = logged(panel.levels[SCORED]), {}, {}
    for origin in pd.period_range("1999-12", "2018-12", freq="M")[::12]:
        fit = ssf.FactorVAR().fit(panel.between(end=origin).informative())
        change = path.loc[origin + 12] - path.loc[origin]
        usual = (path.loc[origin] - path.loc[origin - 120]) / 10
        errors.setdefault("mean", []).append(change - usual)
        true = panel.levels.loc[origin + 1 : origin + 12, GIVEN]
        for name, given in (("scenario", true), ("nothing given", None)):
            draws = fit.outlook(12, series=SCORED, given=given).draws("level")
            draws = logged(draws.xs(origin + 12, level="date")) - path.loc[origin]
            errors.setdefault(name, []).append(change - draws.mean())
            inside.setdefault(name, []).append(change.between(*draws.quantile([0.05, 0.95]).values))
    rmse = pd.DataFrame({name: np.sqrt(np.square(x).mean(0)) for name, x in errors.items()}, SCORED)
    ratios = rmse.div(rmse.pop("mean"), axis=0)
    rows = [[name, *row] for name, row in ratios.iterrows()]
    rows.append(["score", *np.exp(np.log(ratios).mean())])
    rows.append(["coverage of 90% bands", *(np.mean(own) for own in inside.values())])
    print_table(["", *ratios], ([name, *(f"{x:.3f}" for x in row)] for name, *row in rows))


def policy(folder: Path) -> None:
    """Output, labour, spending and prices respond to the funds rate only after a month."""
    groups = ssf.read_groups(folder / "fred_md_groups.csv")
    fit = ssf.FactorVAR(ordering=[*SLOW, "FEDFUNDS"], groups=groups).fit(fred_md(folder))
    names = ["FEDFUNDS", "UNRATE", "INDPRO", "CPIAUCSL", "PCEPI"]
    table = fit.impulse_responses(48, shocks="FEDFUNDS", series=names, size=1.0).loc["FEDFUNDS"]
    steps = [0, 6, 12, 24, 36, 48]
    cell = "{0[mean]:.2f} ({0[lower]:.2f} to {0[upper]:.2f})".format
    rows = ([name, *(cell(table.loc[name, step]) for step in steps)] for name in names)
    print_table(["months after a rise of one point", *map(str, steps)], rows)


if __name__ == "__main__":
    parser = option_parser(__doc__)
    parser.add_argument("studies", nargs="*", default=["accuracy", "policy"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.DataWarning)
    for study in options.studies:
        {"accuracy": accuracy, "policy": policy}[study](options.data)
