"""How much each target of Boldrini and Hillebrand (2015) helps to estimate the factors.

For each target that the panel of Jurado, Ludvigson and Ng (2013) has, this fits the paper's model
to its first window, 1960-03 to 1986-01. It gives the supervision ratio of the last month with a
bootstrap interval, and the test that factors and target are independent.
"""

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor, option_parser
from examples.replications.supervised_forecasts import TABLE_1


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--targets", nargs="+", choices=list(TABLE_1), default=list(TABLE_1))
    parser.add_argument("--factors", type=int, default=1)
    parser.add_argument("--draws", type=int, default=500, help="of each bootstrap")
    options = parser.parse_args()
    panel = ssf.read_panel(options.data / "jurado_ludvigson_ng_2013.csv")
    panel = panel.drop(["Agg wkly hours"]).between("1960-03", "1986-01")
    print(__doc__)
    rows = []
    with executor(options.workers) as client:
        for target in options.targets:
            fit = ssf.SupervisedFactor(options.factors).fit(panel, target)
            test = fit.supervision_test()
            tested = f"{test.statistic:.1f}", str(test.df), f"{test.p_value:.2g}"
            band = fit.supervision_interval(0.95, draws=options.draws, executor=client)
            for factor, shares in band.iterrows():
                rows.append([target, str(factor), *(f"{x:.5f}" for x in shares), *tested])
    print_table(["target", "factor", "ratio", "2.5%", "97.5%", "LR", "df", "p-value"], rows)


if __name__ == "__main__":
    main()
