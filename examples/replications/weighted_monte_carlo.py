"""Boivin and Ng (2006), Table 2: principal components when some factors are oversampled.

S is the share of the two true factors' sum of squares that k components account for. A and B
are each target's squared forecast error against its conditional mean, over that mean's square.
Monte Carlo errors are in brackets. The paper states neither the sample length nor the targets'
slope and noise; they are 200, one and one here.

S agrees throughout. The columns printed as mean squared errors behave like roots. In case 1 the
factor is estimated with an R-squared of 0.98, which implies a ratio near 0.03, and 0.173 is
printed. So the roots of A and B stand beside them, and A and B as defined come last.

Root A then agrees. Root B is printed 6% to 13% higher in every row, and above one where the data
say nothing of the second factor. There A and B are the same problem, and a least-squares fit in
sample gives just under one, as is printed for A. The excess therefore lies in how the second
target was drawn or scored, not in the factors. Scoring out of sample does not remove it.
"""

import argparse

import numpy as np
from jaxtyping import Float

import ssfactor as ssf
from examples._tables import print_table
from ssfactor.simulation import oversampled_panel, trace_r_squared

# The number of series of each kind, and (S, A, B) for one, two and three components.
PRINTED = {
    (20, 0, 0, 0, 0): [(0.488, 0.173, 1.084), (0.491, 0.188, 1.090), (0.493, 0.203, 1.096)],
    (0, 20, 0, 0, 0): [(0.464, 0.991, 0.284), (0.467, 0.995, 0.299), (0.470, 1.005, 0.305)],
    (20, 20, 0, 0, 0): [(0.499, 0.222, 1.070), (0.944, 0.185, 0.300), (0.944, 0.194, 0.311)],
    (0, 20, 20, 0, 0): [(0.471, 0.957, 0.356), (0.870, 0.414, 0.299), (0.871, 0.419, 0.307)],
    (20, 0, 20, 0, 0): [(0.487, 0.182, 1.079), (0.506, 0.192, 1.063), (0.519, 0.202, 1.053)],
    (0, 20, 0, 40, 0): [(0.477, 0.976, 0.273), (0.492, 0.976, 0.283), (0.504, 0.976, 0.291)],
    (20, 20, 20, 0, 0): [(0.494, 0.221, 1.066), (0.943, 0.184, 0.296), (0.944, 0.196, 0.304)],
    (20, 20, 0, 40, 0): [(0.501, 0.825, 0.579), (0.955, 0.187, 0.253), (0.955, 0.197, 0.262)],
    (20, 20, 20, 40, 0): [(0.502, 0.594, 0.838), (0.955, 0.186, 0.251), (0.955, 0.196, 0.262)],
    (20, 20, 0, 0, 40): [(0.499, 0.223, 1.070), (0.942, 0.187, 0.304), (0.942, 0.200, 0.313)],
    (20, 0, 20, 0, 40): [(0.487, 0.183, 1.079), (0.492, 0.198, 1.079), (0.497, 0.210, 1.085)],
    (20, 20, 20, 0, 40): [(0.494, 0.221, 1.066), (0.942, 0.185, 0.300), (0.942, 0.201, 0.309)],
    (20, 20, 0, 40, 40): [(0.500, 0.825, 0.579), (0.954, 0.188, 0.254), (0.954, 0.202, 0.262)],
    (20, 20, 20, 40, 40): [(0.502, 0.594, 0.838), (0.954, 0.186, 0.252), (0.954, 0.200, 0.261)],
}


def replicate(periods: int, seed: int) -> Float[np.ndarray, "cases components measures"]:
    """S, and each target's squared error over its squared conditional mean, in sample."""
    panel = oversampled_panel(periods, seed=seed)
    truth, targets = panel.factors.to_numpy(), panel.targets.to_numpy()
    results = np.empty((len(PRINTED), 3, 3))
    for case, sizes in enumerate(PRINTED):
        chosen = panel.groups.isin([str(kind) for kind, size in enumerate(sizes, 1) if size])
        factors = ssf.PrincipalComponents(3).fit(panel.data.loc[:, chosen]).factors.to_numpy()
        for k in (1, 2, 3):
            regressors = np.column_stack([np.ones(periods - 1), factors[:-1, :k]])
            errors = regressors @ np.linalg.lstsq(regressors, targets[1:])[0] - truth[:-1]
            # S projects the true factors on the estimated ones, which is the other way round.
            results[case, k - 1, 0] = trace_r_squared(factors[:, :k], truth)
            results[case, k - 1, 1:] = (errors**2).sum(0) / (truth[:-1] ** 2).sum(0)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=200, help="default: 200")
    parser.add_argument("--periods", type=int, default=200, help="default: 200")
    arguments = parser.parse_args()
    if (count := arguments.replications) < 2 or arguments.periods < 10:
        parser.error("This needs at least 2 replications and 10 periods")

    print(__doc__.strip())
    draws = np.array([replicate(arguments.periods, seed) for seed in range(count)])
    means, errors = draws.mean(0), draws.std(0, ddof=1) / np.sqrt(count)
    ours = means.copy()
    ours[..., 1:] = np.sqrt(means[..., 1:])
    errors[..., 1:] /= 2 * ours[..., 1:]
    printed = np.array(list(PRINTED.values()))
    rows = []
    for case, sizes in enumerate(PRINTED):
        for k in range(3):
            row = [str(case + 1), " ".join(map(str, sizes)), str(k + 1)]
            for measure in range(3):
                cell = case, k, measure
                row += [f"{ours[cell]:.3f} ({errors[cell]:.3f})", f"{printed[cell]:.3f}"]
            rows.append(row + [f"{ratio:.3f}" for ratio in means[case, k, 1:]])
    measures = ("S", "printed", "root A", "printed", "root B", "printed", "A", "B")
    print_table(("case", "series of each kind", "k", *measures), rows)
    gaps = np.abs(ours - printed).reshape(-1, 3)
    print_table(
        ("measure", "largest difference", f"cells of {len(gaps)} beyond 0.03"),
        [
            (name, f"{gap.max():.3f}", str((gap > 0.03).sum()))
            for name, gap in zip(("S", "root A", "root B"), gaps.T, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
