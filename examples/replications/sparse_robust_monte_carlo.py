"""Tables 1 and 2 of Croux and Exterkate (2011): two sparse factors, 100 series, 100 periods.

Each cell is ours, its Monte Carlo standard error in parentheses, and the printed value (1000
replications) in brackets. Three printed angles are illegible in the copy used. Errors are in the
data's units; the angle is the largest between the two spaces, in radians.

Two departures from the printed tables have a likely cause, and --implied applies both changes:

- Bad leverage rows. As the text defines them, their noise cancels their factors, so they are rows
  of zeros and harm no method: every angle is near that of the normal design. The printed angles
  (1.29 for L2, 0.32 to 0.34 for the others) need rows that are large. With -(20, 40) A' as the data
  of those rows, L2 breaks down (1.5) and the others reach 0.33 to 0.44. That is the printed pattern
  but no match: the errors of L2 and the biweight are then larger than printed.
- Zero rows. Objective (8) at the penalty 0.1 gives about twice the printed number. The printed L2
  and L1 figures are those of the penalty 0.05, as if the authors' lasso step halved it. That
  also explains the angle of penalised L2 with vertical outliers, which is 0.05 above the printed.

The biweight's angles differ by up to 0.04. With normal noise the paper's weights (5), which do not
minimise the biweight, give the printed angle. They do not with heavy tails or vertical outliers.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from examples._tables import print_table
from ssfactor.errors import ConvergenceWarning
from ssfactor.factors import SparseRobustFactors
from ssfactor.regression import Loss
from ssfactor.simulation import SparsePanel, sparse_panel, subspace_angle

SCALES: dict[Loss, str] = {"l2": "sd", "l1": "mean_ad", "tukey": "mad"}
HALVED_GRID = (0.00005, 0.0005, 0.005, 0.05, 0.5)
METHODS = [(loss, penalty) for loss in SCALES for penalty in (0.0, "bic")]
MEASURES = ("zero rows", "nonzero rows", "RMSE", "MnAE", "MdAE", "angle")
# A row for each of METHODS, in the order of MEASURES.
PRINTED = {
    "normal": (
        "0 40 0.975 0.778 0.658 0.225",
        "8.781 40 0.979 0.781 0.660 0.219",
        "0 40 0.991 0.770 0.640 0.259",
        "27.326 40 0.995 0.778 0.650 0.256",
        "0 40 0.981 0.778 0.653 0.233",
        "6.377 40 0.984 0.780 0.655 0.228",
    ),
    "heavy_tails": (
        "0 40 3.423 1.478 0.915 ?",
        "11.314 39.860 3.436 1.453 0.886 0.412",
        "0 40 3.487 1.383 0.793 0.295",
        "29.902 40 3.493 1.395 0.804 0.291",
        "0 40 3.480 1.396 0.816 0.326",
        "5.710 40 3.483 1.396 0.813 0.311",
    ),
    "vertical_outliers": (
        "0 40 5.873 3.638 2.182 ?",
        "11.957 34.872 5.898 3.599 2.147 1.332",
        "0 40 6.316 2.681 0.747 0.286",
        "37.977 40 6.325 2.697 0.763 0.288",
        "0 40 6.312 2.692 0.762 0.300",
        "6.995 40 6.315 2.694 0.764 0.291",
    ),
    "bad_leverage": (
        "0 40 1.169 0.867 0.671 ?",
        "5.266 40 1.185 0.880 0.697 1.289",
        "0 40 0.944 0.701 0.562 0.344",
        "30.791 40 0.948 0.706 0.569 0.338",
        "0 40 0.936 0.708 0.575 0.325",
        "14.603 40 0.938 0.713 0.577 0.320",
    ),
}


def replicate(design: Any, seed: int, implied: bool) -> list[list[float]]:
    panel = sparse_panel(design, seed=seed)
    if implied:
        panel.data.loc[~panel.regular] = -panel.factors[~panel.regular] @ panel.loadings.T
    return [
        measure(panel, loss, HALVED_GRID if implied and penalty else penalty)
        for loss, penalty in METHODS
    ]


def measure(panel: SparsePanel, loss: Loss, penalty: float | str | Sequence[float]) -> list[float]:
    """MEASURES, then the penalty and whether the fit converged."""
    fit = SparseRobustFactors(2, loss, penalty, scale=SCALES[loss]).fit(panel.data)
    errors = np.abs(fit.residuals.to_numpy() * fit.scaling.sd)
    found, loaded = fit.solution.loadings.any(axis=1), panel.loadings.any(axis=1)
    return [
        np.sum(~found & ~loaded),
        np.sum(found & loaded),
        np.sqrt(np.mean(errors**2)),
        errors.mean(),
        np.median(errors),
        subspace_angle(panel.factors[panel.regular], fit.solution.factors[panel.regular]),
        fit.solution.details["penalty"],
        fit.converged,
    ]


def rows(design: str, results: Float[np.ndarray, "draws methods figures"]) -> Iterator[list[str]]:
    for (loss, penalty), printed, draws in zip(
        METHODS, PRINTED[design], results.swapaxes(0, 1), strict=True
    ):
        means, errors = draws.mean(0), draws.std(0, ddof=1) / np.sqrt(len(draws))
        cells = [
            f"{means[i]:.{digits}f} ({errors[i]:.{digits}f}) [{theirs}]"
            for i, (theirs, digits) in enumerate(
                zip(printed.split(), (1, 1, 3, 3, 3, 3), strict=True)
            )
        ]
        chosen, counts = np.unique(draws[:, -2], return_counts=True)
        usual = f"{chosen[counts.argmax()]:g} in {counts.max() / len(draws):.0%}"
        yield [loss, usual if penalty else "0", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m examples.replications.sparse_robust_monte_carlo", description=__doc__
    )
    parser.add_argument("--replications", type=int, default=200, help="default: 200")
    parser.add_argument("--designs", nargs="+", choices=PRINTED, default=list(PRINTED))
    parser.add_argument("--implied", action="store_true", help="see above")
    arguments = parser.parse_args()
    if (count := arguments.replications) < 2:
        parser.error("Monte Carlo errors need at least 2 replications")

    print(__doc__.strip())
    warnings.simplefilter("ignore", ConvergenceWarning)  # they are counted below
    for design in arguments.designs:
        print(f"Fitting: {design}", file=sys.stderr, flush=True)
        results = np.array([replicate(design, seed, arguments.implied) for seed in range(count)])
        failed = np.sum(results[..., -1] == 0)
        print(f"\n**{design}**: {failed} of {count * len(METHODS)} fits did not converge.")
        print_table(("loss", "penalty", *MEASURES), rows(design, results))


if __name__ == "__main__":
    main()
