"""Table 3.1 of Kristensen (2011) with 10 predictors: random-walk loadings fitted to four designs.

Bias is the truth less the estimate, as the printed signs imply, except for the variance, where it
is the reverse. Every fit starts from a first fit to one more sample of its design.
As in the paper, the variance of the loadings' shocks is
compared with 0.001 in every design, and a matrix is shown by its entry with the largest absolute
bias. Monte Carlo standard errors are in parentheses; they take that entry as given. The printed
values come from 100 replications and have errors of their own. Fits that did not converge are
counted, and stay in the averages.

Case 3 holds its constant loadings at zero, as the text says. The printed biases of the weights are
smaller than ours, and near those that constant loadings of one give. With 250 periods, the
variance's bias in case 2 and a few RMSEs of the errors' parameters also differ, for unknown
reasons.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

import ssfactor as ssf
from examples._tables import print_table
from ssfactor.errors import ConvergenceWarning
from ssfactor.simulation import reduced_rank_panel

PREDICTORS = 10
PERIODS = (250, 1000)
DESIGNS = {
    "random_walk": "Correctly specified",
    "ar": "Case 1, AR loadings",
    "break": "Case 2, a break",
    "partial": "Case 3, half of the loadings constant",
}
PARAMETERS = ("weight 1", "weight 2", "variance x 1000", "error transition", "error covariance")
# Biases, then root mean squared errors, in the order of PARAMETERS.
PRINTED = {
    ("random_walk", 250): ("0.062 0.046 0.025 0.027 0.019", "0.137 0.148 0.195 0.179 0.097"),
    ("random_walk", 1000): ("0.000 0.003 0.009 -0.004 0.005", "0.032 0.035 0.082 0.068 0.048"),
    ("ar", 250): ("1.064 0.953 -0.954 0.093 -0.207", "1.195 1.070 0.955 0.136 0.239"),
    ("ar", 1000): ("1.062 0.886 -0.995 0.102 -0.255", "1.174 1.013 0.995 0.112 0.261"),
    ("break", 250): ("0.305 -0.396 9.587 0.137 -2.296", "0.397 0.475 9.863 0.421 3.778"),
    ("break", 1000): ("0.331 -0.380 2.379 0.179 -0.386", "0.473 0.510 2.419 0.224 0.677"),
    ("partial", 250): ("0.039 0.008 -0.497 0.022 0.018", "0.146 0.149 0.514 0.164 0.092"),
    ("partial", 1000): ("-0.002 0.003 -0.506 0.003 0.004", "0.039 0.038 0.510 0.036 0.049"),
}

Errors = list[Float[np.ndarray, " entries"]]


def replicate(design: str, periods: int, seed: int, start: Any = None) -> tuple[Errors, Any]:
    """One fit's estimation errors, in the order of PARAMETERS, and the fit."""
    # The last row's outcome is unknown, so one more row gives `periods` observations.
    truth = reduced_rank_panel(design, periods + 1, PREDICTORS, seed)
    model = ssf.ReducedRank(2, dynamics=ssf.RandomWalk(), intercept=False, standardize=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = model.fit(truth.data, truth.targets, predictors=truth.predictors, start=start)
    estimates = fit.estimates
    errors = [
        *(truth.weights - estimates["weights"])[-1],
        1000 * estimates["dynamics"]["variance"] - 1,
        truth.error_transition - estimates["error_transition"][0],
        truth.error_cov - estimates["error_cov"],
    ]
    return [np.ravel(error) for error in errors], fit


def bias_and_rmse(errors: Float[np.ndarray, "replications entries"]) -> tuple[str, str]:
    """Of the most biased entry. The standard error of the RMSE is by the delta method."""
    worst = errors[:, np.abs(errors.mean(0)).argmax()]
    rmse, root = np.sqrt(np.mean(worst**2)), np.sqrt(len(worst))
    return (
        f"{worst.mean():.3f} ({worst.std(ddof=1) / root:.3f})",
        f"{rmse:.3f} ({np.std(worst**2, ddof=1) / (2 * rmse * root):.3f})",
    )


def rows(design: str, periods: int, draws: list[Errors]) -> Iterator[tuple[str, ...]]:
    biases, rmses = map(str.split, PRINTED[design, periods])
    for i, name in enumerate(PARAMETERS):
        bias, rmse = bias_and_rmse(np.stack([errors[i] for errors in draws]))
        yield name, bias, biases[i], rmse, rmses[i]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m examples.replications.reduced_rank_monte_carlo", description=__doc__
    )
    parser.add_argument("--replications", type=int, default=100, help="default: 100")
    parser.add_argument("--periods", type=int, nargs="+", choices=PERIODS, default=PERIODS)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    arguments = parser.parse_args()
    if (count := arguments.replications) < 2:
        parser.error("Monte Carlo errors need at least 2 replications")

    print(__doc__.strip())
    for design in arguments.designs:
        for periods in arguments.periods:
            title = f"{DESIGNS[design]}, T = {periods}"
            print(f"Fitting: {title}", file=sys.stderr, flush=True)
            start = replicate(design, periods, count)[1]
            results = [replicate(design, periods, seed, start) for seed in range(count)]
            unconverged = sum(not fit.converged for _, fit in results)
            print(f"\n**{title}**: {unconverged} of {count} fits did not converge.")
            print_table(
                ("parameter", "bias", "printed", "RMSE", "printed"),
                rows(design, periods, [errors for errors, _ in results]),
            )


if __name__ == "__main__":
    main()
