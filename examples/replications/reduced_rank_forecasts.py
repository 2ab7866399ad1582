"""Kristensen's dissertation, Table 3.3: twelve-month forecasts by reduced-rank regression.

Mean squared errors on the Ludvigson-Ng panel, with the printed values in brackets. Windows
expand from 1964-07, and origins run from 1990-01 to 2006-12.

The reduced-rank rows differ from print, although a separate GLS implementation of the diffuse
likelihood gives our RRR(1) to four decimals. None of these gives the printed figures: the profile
or marginal likelihood, diffuse intercepts, normalising on another target, a diagonal VAR, another
law for the first error, or carrying the last error forward by 1, 11 or 13 months or not at all.
"""

import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._forecasts import beside, growth_backtest
from examples.replications._options import option_parser

TARGETS = ["ips10", "a0m051", "mtq"]
PRINTED = {
    "ar1": ("AR(1)", (7.8860, 6.6591, 5.6572)),
    "ar4": ("AR(4)", (7.5325, 5.5766, 5.5720)),
    "pc1": ("PC(1)-AR(0)", (7.5276, 4.3798, 5.3724)),
    "pc4": ("PC(4)-AR(1)", (8.7357, 5.5082, 7.0886)),
    "rrr1": ("RRR(1)-AR(0)", (6.3726, 4.5374, 5.4505)),
    "rrr2": ("RRR(2)-AR(0)", (6.4023, 5.1451, 5.6011)),
    "tvrrr1": ("TVRRR(1)-AR(0)", (6.5064, 4.5009, 5.4186)),
}


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(PRINTED), default=list(PRINTED))
    options = parser.parse_args()
    panel = ssf.read_panel(options.data / "ludvigson_ng_2010.csv").between("1964-07")
    groups = ssf.read_groups(options.data / "ludvigson_ng_2010_groups.csv")
    models = {
        "ar1": ssf.AutoRegression(1),
        "ar4": ssf.AutoRegression(4),
        "pc1": ssf.DiffusionIndex(ssf.PrincipalComponents(1), ar_lags=0),
        "pc4": ssf.DiffusionIndex(ssf.PrincipalComponents(4), ar_lags=1),
        "rrr1": ssf.ReducedRank(rank=1, ar_lags=0),
        "rrr2": ssf.ReducedRank(rank=2, ar_lags=0),
        "tvrrr1": ssf.ReducedRank(rank=1, ar_lags=0, dynamics=ssf.RandomWalk(groups)),
    }
    chosen = {row: models[row] for row in options.rows}
    msfe = growth_backtest(
        options, chosen, panel, TARGETS, 12, origins=("1990-01", "2006-12")
    ).msfe()
    rows = []
    for row in chosen:
        label, printed = PRINTED[row]
        gap = np.abs(msfe[row].to_numpy() / printed - 1).max()
        rows.append([label, *beside(msfe[row], printed, 4), f"{gap:.1%}"])
    print_table(["model", *TARGETS, "largest difference"], rows)


if __name__ == "__main__":
    main()
