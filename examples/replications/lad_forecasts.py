"""Kristensen (2014), Table 6: twelve-month forecasts from LAD factors.

Mean squared errors relative to a direct AR with 0 to 6 lags by BIC; the AR's row holds root mean
squared errors. In brackets are the author's figures for the later vintage in his replication
files. Windows expand from 1971-02, and origins run from 1981-01 to 2011-10. A row is named by its
estimator, AR lags and number of factors.

PC-S screens by each series' interquartile range, as the paper's text says. The author's code
takes that range of the absolute deviations from the median. That explains most of the largest
difference, 0.06 for PCEPI: with his range, all six ratios are within 0.02.

The LAD rows differ by up to 0.59, because the objective has many local minima and the paper does
not say where the smoothed search begins. The author's code runs L-BFGS-B from a vector of ones.
Beside that search, redone in SciPy, ours ends with a lower mean absolute residual at four factors
in 72 of the 77 fits compared. In 2008 and 2009 our fourth LAD factor is prices where that search
mostly finds production, and 31 origins from 2007 to 2010 give 0.31 of the 0.37 for PPIFGS. For
LAD-MAD,0,4, the start moves PPIFGS by 0.17 over the 46 origins compared, but CPILFESL by only 0.06
of its 0.21; the other origins have not been compared.

From 2009-03 our eleventh LAD-MAD factor fits BOGNONBR's outliers, so IC1, which squares residuals,
takes eleven. In 2009-03 and 2009-04, which hold most of the excess loss, the search from ones
misses that minimum and IC1 takes one. With one factor from 2009-03, the last row has 2.66 factors,
CPILFESL differs by 0.10, and the other five ratios are within 0.03.
"""

import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._forecasts import beside, growth_backtest
from examples.replications._options import option_parser

TARGETS = ["INDPRO", "W875RX1", "PAYEMS", "CPILFESL", "PCEPI", "PPIFGS"]
PRINTED_AR = (4.3246, 2.9236, 1.5522, 1.1548, 1.5543, 4.1868)
# The six ratios, and the mean number of factors.
PRINTED = {
    "PC,0,4": (0.9779, 0.9136, 1.0048, 1.9076, 2.1877, 2.0729, 4),
    "PC-S,0,4": (0.9473, 0.9100, 0.9926, 1.9003, 2.1079, 2.0883, 4),
    "LAD,0,4": (1.0458, 0.9669, 1.0712, 2.0736, 2.3995, 2.8895, 4),
    "LAD-MAD,0,4": (0.9881, 0.8711, 1.0021, 2.1648, 2.3831, 2.6206, 4),
    "PC,BIC,IC1": (1.0565, 0.9578, 0.9904, 1.4685, 1.2557, 1.2120, 9.44),
    "LAD-MAD,BIC,IC1": (0.9547, 0.8327, 0.8889, 1.0525, 1.1148, 1.1508, 2.42),
}
MODELS = {
    "PC,0,4": ssf.DiffusionIndex(ssf.PrincipalComponents(4), 0),
    "PC-S,0,4": ssf.DiffusionIndex(ssf.PrincipalComponents(4, screen=True), 0),
    "LAD,0,4": ssf.DiffusionIndex(ssf.LADFactors(4, "sd"), 0),
    "LAD-MAD,0,4": ssf.DiffusionIndex(ssf.LADFactors(4, "mad"), 0),
    "PC,BIC,IC1": ssf.DiffusionIndex(ssf.PrincipalComponents("ic1", max_factors=12), range(7)),
    "LAD-MAD,BIC,IC1": ssf.DiffusionIndex(ssf.LADFactors("ic1", "mad", max_factors=12), range(7)),
}


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(PRINTED), default=list(PRINTED))
    options = parser.parse_args()
    panel = ssf.read_panel(options.data / "kristensen_fred_2012.csv").between("1971-02", "2012-10")
    models = {"AR": ssf.AutoRegression(range(7)), **{row: MODELS[row] for row in options.rows}}
    result = growth_backtest(options, models, panel, TARGETS, 12, origins=("1981-01", "2011-10"))
    ratios, counts = (
        result.compare("AR")["ratio"],
        result.choices["n_factors"].groupby("model").mean(),
    )
    rows = [["AR", *beside(np.sqrt(result.msfe()["AR"]), PRINTED_AR, 4), "", ""]]
    for row in options.rows:
        *printed, count = PRINTED[row]
        gap = np.abs(ratios[row].to_numpy() - printed).max()
        rows.append(
            [
                row,
                *beside(ratios[row], printed, 4),
                *beside([counts[row]], [count], 2),
                f"{gap:.4f}",
            ]
        )
    print_table(["model", *TARGETS, "factors", "largest difference"], rows)


if __name__ == "__main__":
    main()
