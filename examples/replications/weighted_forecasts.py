"""Boivin and Ng (2006), Table 3: twelve-month forecasts from weighted principal components.

Mean squared errors relative to an AR(4), with the printed values in brackets. The paper's 147
series are not at hand, so these are 130 of the Jurado-Ludvigson-Ng panel: a later vintage that
starts a year later, with the CPI less food in place of the CPI less food and energy. Windows
expand from 1960-03, and origins run from 1970-01 to 1997-12.

Rules 1 and 2 choose their series once from the whole sample, as in the paper, and so look ahead.
Rules 1C and 2C choose in each window.
"""

import numpy as np

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._forecasts import beside, growth_backtest
from examples.replications._options import option_parser
from ssfactor.data import Panel
from ssfactor.factors import PrincipalComponents

TARGETS = [
    "IP: total",
    "PI less transfers",
    "M&T sales",
    "Emp: total",
    "CPI-U: all",
    "PCE defl",
    "CPI-U: ex food",
    "PPI: fin gds",
]
# By rule, for one, two and three factors.
PRINTED = {
    "SW": [
        (0.973, 1.002, 0.981, 0.914, 0.734, 0.832, 0.801, 0.825),
        (0.632, 0.821, 0.580, 0.724, 0.750, 0.864, 0.778, 0.840),
        (0.589, 0.790, 0.604, 0.723, 0.806, 0.956, 0.890, 0.883),
    ],
    "1": [
        (0.950, 0.990, 0.961, 0.986, 0.745, 0.833, 0.798, 0.837),
        (0.748, 0.901, 0.697, 0.782, 0.752, 0.844, 0.773, 0.849),
        (0.609, 0.762, 0.589, 0.726, 0.765, 0.890, 0.859, 0.864),
    ],
    "2": [
        (0.935, 0.933, 0.945, 0.884, 0.740, 0.843, 0.828, 0.818),
        (0.720, 0.886, 0.675, 0.751, 0.754, 0.867, 0.789, 0.837),
        (0.519, 0.670, 0.568, 0.675, 0.776, 0.910, 0.877, 0.878),
    ],
    "1C": [
        (0.852, 0.935, 0.896, 0.889, 0.771, 0.871, 0.873, 0.840),
        (0.648, 0.802, 0.610, 0.719, 0.783, 0.894, 0.835, 0.848),
        (0.644, 0.812, 0.618, 0.766, 0.787, 0.889, 0.897, 0.834),
    ],
    "2C": [
        (0.867, 0.875, 0.880, 0.852, 0.794, 0.869, 0.844, 0.864),
        (0.614, 0.743, 0.598, 0.688, 0.818, 0.919, 0.867, 0.889),
        (0.579, 0.741, 0.535, 0.658, 0.805, 0.901, 0.870, 0.867),
    ],
    "I": [
        (0.580, 0.659, 0.616, 0.627, 0.867, 0.978, 0.969, 0.896),
        (0.642, 0.812, 0.572, 0.680, 0.738, 0.855, 0.801, 0.815),
        (0.650, 0.841, 0.601, 0.713, 0.804, 0.935, 0.879, 0.881),
    ],
    "0": [
        (0.729, 0.899, 0.780, 0.825, 0.743, 0.853, 0.817, 0.810),
        (0.616, 0.813, 0.553, 0.701, 0.725, 0.846, 0.769, 0.814),
        (0.573, 0.772, 0.564, 0.706, 0.813, 0.961, 0.899, 0.873),
    ],
    "A": [
        (0.915, 1.008, 1.001, 0.983, 0.789, 0.863, 0.826, 0.868),
        (0.978, 1.094, 1.045, 1.037, 0.792, 0.838, 0.814, 0.892),
        (0.983, 1.087, 1.038, 1.026, 0.785, 0.831, 0.818, 0.883),
    ],
    "B": [
        (1.041, 0.753, 0.543, 0.645, 1.024, 1.075, 1.099, 0.983),
        (1.050, 0.744, 0.529, 0.627, 1.012, 1.075, 1.084, 0.987),
        (1.048, 0.719, 0.517, 0.630, 1.048, 1.114, 1.113, 1.003),
    ],
    "C": [
        (0.867, 1.052, 1.035, 0.963, 0.800, 0.893, 0.830, 0.882),
        (0.820, 1.055, 1.018, 0.976, 0.786, 0.882, 0.797, 0.866),
        (0.763, 1.118, 1.068, 0.962, 0.720, 0.845, 0.771, 0.823),
    ],
    "D": [
        (0.915, 1.008, 1.001, 0.983, 0.789, 0.863, 0.826, 0.868),
        (0.948, 0.750, 0.530, 0.648, 0.821, 0.933, 0.911, 0.866),
        (0.865, 0.789, 0.541, 0.639, 0.789, 0.940, 0.881, 0.856),
    ],
}
# The file lists its series by kind. These are the first of each run.
FIRST_OF_GROUP = {
    "PI": "real",
    "Starts: nonfarm": "volatile",
    "M1": "nominal",
    "S&P 500": "volatile",
    "Fed Funds": "nominal",
    "Consumer expect": "real",
}


def estimators(panel: Panel) -> dict[str, PrincipalComponents]:
    groups, label = {}, "real"
    for name in panel.names:
        groups[name] = label = FIRST_OF_GROUP.get(name, label)
    closest = PrincipalComponents(3, weights="drop_closest")
    two_closest = PrincipalComponents(3, weights="drop_two_closest")
    whole = panel.between("1971-01", "1997-12")
    return {
        "SW": PrincipalComponents(3),
        "1": PrincipalComponents(3, weights=closest.fit(whole).weights),
        "2": PrincipalComponents(3, weights=two_closest.fit(whole).weights),
        "1C": closest,
        "2C": two_closest,
        "I": PrincipalComponents(3, weights="inverse_variance"),
        "0": PrincipalComponents(3, weights="inverse_covariance"),
        "A": PrincipalComponents(3, groups=groups, from_groups="real"),
        "B": PrincipalComponents(3, groups=groups, from_groups="nominal"),
        "C": PrincipalComponents(3, groups=groups, from_groups="volatile"),
        "D": PrincipalComponents(3, groups=groups, from_groups=["real", "volatile", "nominal"]),
    }


def main() -> None:
    options = option_parser(__doc__).parse_args()
    panel = ssf.read_panel(options.data / "jurado_ludvigson_ng_2013.csv")
    panel = panel.drop(["Agg wkly hours", "Reserves nonbor"]).between("1960-03", "1998-12")
    models = {
        f"{rule},{count}": ssf.DiffusionIndex(estimator, ar_lags=4, n_factors=count)
        for rule, estimator in estimators(panel).items()
        for count in (1, 2, 3)
    }
    result = growth_backtest(
        options,
        {"AR": ssf.AutoRegression(4), **models},
        panel,
        TARGETS,
        12,
        origins=("1970-01", "1997-12"),
    )
    ratios = result.compare("AR")["ratio"]
    rows, gaps = [], []
    for count in (1, 2, 3):
        for rule, printed in PRINTED.items():
            ours = ratios[f"{rule},{count}"].to_numpy()
            rows.append([rule, str(count), *beside(ours, printed[count - 1], 3)])
            gaps.append(np.abs(ours - printed[count - 1]))
    print_table(["rule", "factors", *TARGETS], rows)
    print(f"\nDifferences from print: median {np.median(gaps):.3f}, largest {np.max(gaps):.3f}.")


if __name__ == "__main__":
    main()
