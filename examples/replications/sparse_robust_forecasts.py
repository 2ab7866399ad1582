# ruff: noqa: E501
"""Croux and Exterkate (2011), Tables 4 and 5: forecasts from sparse and robust factors.

Root mean squared, mean absolute and median absolute errors, with the printed values in brackets.
The paper's panel is not at hand, so this is the Jurado-Ludvigson-Ng panel, a later vintage of
nearly the same series. Those with gaps, or with no median absolute deviation in some window, are
left out. Windows of 120 months roll from 1960-03 to 2010-01.

The forecast regression's BIC chooses the AR lags, the number of factors and the penalty. By
default it has a reduced grid: 0, 1 or 3 lags; 0, 2 or 4 factors; the penalty 0.01. `--full` takes
the paper's: 0 to 6 lags, 0 to 4 factors, and five penalties from 0.0001 to 1. That is slow, so
`--losses`, `--penalty` and `--horizons` choose a part, and `--checkpoint` lets a run resume.

The whole grid leaves much the same gap at twelve months, and a separate implementation of
unpenalised L2 agrees with ours. Windows of 120 complete pairs close about a third of L2's gap.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._forecasts import beside, growth_backtest
from examples.replications._options import option_parser
from examples.replications.sparse_robust_monte_carlo import SCALES
from ssfactor.data import Panel
from ssfactor.regression import Loss

WINDOW = 120
TARGETS = ["IP: total", "PI less transfers", "M&T sales", "Emp CPS nonag"]
MEASURES = ["rmse", "mae", "median_ae"]
# By horizon, loss and whether there is a penalty: the three measures for each target in turn.
# fmt: off
PRINTED = {
    (1, "l2", False): (8.258, 5.917, 4.395, 5.723, 3.703, 2.716, 11.463, 8.680, 7.040, 2.980, 2.227, 1.708),
    (1, "l2", True): (8.368, 5.961, 4.357, 5.932, 3.706, 2.786, 11.540, 8.774, 6.990, 3.045, 2.277, 1.779),
    (1, "l1", False): (7.889, 5.717, 4.161, 5.416, 3.550, 2.628, 11.779, 8.963, 7.246, 2.991, 2.226, 1.710),
    (1, "l1", True): (8.023, 5.742, 4.238, 5.430, 3.563, 2.587, 11.819, 9.021, 7.449, 2.983, 2.229, 1.771),
    (1, "tukey", False): (7.944, 5.720, 4.322, 5.390, 3.505, 2.642, 12.072, 9.028, 6.795, 3.072, 2.307, 1.778),
    (1, "tukey", True): (7.969, 5.768, 4.422, 5.414, 3.537, 2.563, 12.108, 9.066, 6.669, 3.071, 2.293, 1.761),
    (3, "l2", False): (5.811, 4.352, 3.350, 3.369, 2.521, 1.945, 6.205, 4.689, 3.648, 1.765, 1.322, 0.984),
    (3, "l2", True): (5.834, 4.347, 3.338, 3.387, 2.539, 2.038, 6.363, 4.781, 3.747, 1.773, 1.336, 1.025),
    (3, "l1", False): (5.792, 4.305, 3.455, 3.403, 2.541, 1.923, 6.201, 4.719, 3.787, 1.733, 1.296, 0.987),
    (3, "l1", True): (5.750, 4.300, 3.347, 3.364, 2.513, 1.981, 6.074, 4.660, 3.705, 1.757, 1.323, 1.015),
    (3, "tukey", False): (5.927, 4.346, 3.171, 3.515, 2.575, 1.997, 6.297, 4.763, 3.625, 1.770, 1.343, 1.044),
    (3, "tukey", True): (5.927, 4.351, 3.243, 3.415, 2.547, 2.101, 6.345, 4.802, 3.672, 1.780, 1.338, 1.038),
    (6, "l2", False): (4.933, 3.682, 2.760, 2.775, 2.141, 1.689, 4.663, 3.406, 2.509, 1.422, 1.076, 0.820),
    (6, "l2", True): (4.875, 3.617, 2.756, 2.792, 2.148, 1.728, 4.757, 3.448, 2.567, 1.435, 1.093, 0.827),
    (6, "l1", False): (4.867, 3.758, 3.080, 2.880, 2.100, 1.598, 5.127, 3.695, 2.605, 1.456, 1.108, 0.837),
    (6, "l1", True): (4.925, 3.802, 3.115, 2.841, 2.081, 1.545, 4.920, 3.603, 2.728, 1.444, 1.107, 0.845),
    (6, "tukey", False): (5.281, 3.820, 2.672, 3.025, 2.209, 1.625, 4.922, 3.538, 2.367, 1.524, 1.143, 0.823),
    (6, "tukey", True): (4.965, 3.684, 2.673, 3.011, 2.235, 1.697, 4.868, 3.494, 2.467, 1.525, 1.137, 0.839),
    (12, "l2", False): (3.825, 2.769, 2.051, 2.486, 1.957, 1.557, 3.664, 2.613, 1.931, 1.235, 0.932, 0.685),
    (12, "l2", True): (3.821, 2.775, 2.165, 2.447, 1.937, 1.557, 3.557, 2.607, 2.016, 1.194, 0.904, 0.671),
    (12, "l1", False): (4.073, 3.002, 2.265, 2.537, 1.935, 1.465, 3.740, 2.734, 2.110, 1.228, 0.913, 0.710),
    (12, "l1", True): (3.996, 2.947, 2.243, 2.487, 1.920, 1.455, 3.714, 2.731, 2.156, 1.238, 0.914, 0.711),
    (12, "tukey", False): (4.001, 2.862, 2.043, 2.566, 1.994, 1.551, 3.630, 2.679, 2.121, 1.294, 0.979, 0.747),
    (12, "tukey", True): (3.999, 2.889, 2.125, 2.534, 1.951, 1.546, 3.579, 2.656, 2.013, 1.290, 0.978, 0.737),
}
# fmt: on


def scalable(panel: Panel) -> Panel:
    """The series that every window can scale by their median absolute deviation."""
    windows = sliding_window_view(panel.stationary().to_numpy(), WINDOW, axis=0)
    spread = np.median(np.abs(windows - np.median(windows, axis=2, keepdims=True)), axis=2)
    kept = spread.min(axis=0) > 1e-9 * spread.max(axis=0)
    return panel.select(np.array(panel.names)[kept].tolist())


def forecaster(loss: Loss, sparse: bool, full: bool) -> ssf.DiffusionIndex:
    grid: Any = (range(7), range(5), "bic") if full else ((0, 1, 3), (0, 2, 4), 0.01)
    lags, counts, penalty = grid
    estimator = ssf.SparseRobustFactors(4, loss, scale=SCALES[loss])
    return ssf.DiffusionIndex(
        estimator, lags, loss=loss, n_factors=counts, penalty=penalty if sparse else 0
    )


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--full", action="store_true", help="search the paper's whole grid")
    parser.add_argument("--horizons", nargs="+", type=int, choices=[1, 3, 6, 12], default=[1, 12])
    parser.add_argument("--losses", nargs="+", choices=list(SCALES), default=list(SCALES))
    parser.add_argument("--penalty", nargs="+", choices=["no", "yes"], default=["no", "yes"])
    parser.add_argument("--checkpoint", type=Path, help="a folder from which the run can resume")
    options = parser.parse_args()
    panel = ssf.read_panel(options.data / "jurado_ludvigson_ng_2013.csv")
    panel = scalable(panel.between("1960-03", "2010-01"))
    print(panel)
    horizons = sorted(set(options.horizons))
    for loss, penalty in itertools.product(options.losses, options.penalty):
        sparse, name = penalty == "yes", f"{loss}-{penalty}"
        part = "-".join([name, "full" if options.full else "reduced", *map(str, horizons)])
        accuracy = growth_backtest(
            options,
            {name: forecaster(loss, sparse, options.full)},
            panel,
            TARGETS,
            horizons,
            window=WINDOW,
            checkpoint=options.checkpoint and options.checkpoint / part,
        ).accuracy()[MEASURES]
        rows = []
        for (position, target), horizon in itertools.product(enumerate(TARGETS), horizons):
            printed = PRINTED[horizon, loss, sparse][3 * position : 3 * position + 3]
            cells = beside(accuracy.loc[(name, target, horizon)], printed, 3)
            rows.append([target, str(horizon), loss, penalty, *cells])
        print_table(["target", "horizon", "loss", "penalty", *MEASURES], rows)
        print(flush=True)


if __name__ == "__main__":
    main()
