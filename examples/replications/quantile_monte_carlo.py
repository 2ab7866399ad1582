"""Table 1.3 of Kristensen's dissertation: the treatment's coefficient, with 499 units.

A cell is ours (its Monte Carlo standard error), then the printed value. A star marks a difference
above three standard errors of the difference, taking the printed values to come from 999
replications, as those of Table 1.1 do.

Koenker's estimator is the post-penalty refit at three quantiles. The chapter gives neither its
weights nor its penalty, only that about 30% of the effects were zero. The weights here are equal,
and a pilot panel chooses the penalty. That share rises in steps, so it only fixes a range.

With 200 replications no cell has a star. The widest gap, under three standard errors, is in
Koenker's bias at the median with five waves. All estimators see the same panels, so their gaps are
correlated: with five waves the others' biases at the median are also about 0.01 above the table's.
"""

import argparse

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from examples._tables import print_table
from ssfactor.quantile import PanelQuantile
from ssfactor.simulation import treatment_panel

QUANTILES = (0.25, 0.5, 0.75)
N_UNITS = 499
PAPER_REPLICATIONS = 999
FIXED_TARGETS = ndtri(QUANTILES) - 3
CORRELATED_TARGETS = np.array([-3.6299, -3, -2.3701])  # Table 1.2
# By waves and estimator: the bias at each quantile, then the root mean squared error.
TABLE = {
    2: {
        "pooled": (-0.3380, -0.3724, -0.4321, 0.3713, 0.3968, 0.4598),
        "dummy": (0.6717, -0.0028, -0.6773, 0.6980, 0.1898, 0.7033),
        "koenker": (0.0877, -0.0224, -0.2531, 0.1967, 0.1821, 0.3030),
        "two_step": (0.3921, -0.0020, -0.4036, 0.4285, 0.1640, 0.4355),
        "crem": (-0.0164, -0.0004, -0.0018, 0.2063, 0.1749, 0.2017),
    },
    5: {
        "pooled": (-0.3435, -0.3718, -0.4186, 0.3560, 0.3813, 0.4301),
        "dummy": (0.1438, -0.0035, -0.1438, 0.1763, 0.0865, 0.1752),
        "koenker": (0.0614, -0.0253, -0.1040, 0.1157, 0.0875, 0.1431),
        "two_step": (0.1563, -0.0259, -0.1961, 0.1844, 0.0879, 0.2155),
        "crem": (-0.0210, -0.0062, 0.0144, 0.1020, 0.0904, 0.1045),
    },
}


def calibrate(waves: int) -> tuple[float, float]:
    """The penalty that sets nearest to 30% of a pilot panel's effects to zero, and that share."""
    data = treatment_panel(2 * N_UNITS, waves, seed=2**31).data
    shares = {}
    for penalty in (0.05, 0.15, 0.25, 0.3, 0.35, 0.45, 0.55):
        model = PanelQuantile("koenker", QUANTILES, penalty=penalty)
        effects = model.fit(data, "y", ["x1", "x2"], "unit").effects
        assert effects is not None
        shares[penalty] = float((effects[0.5] == 0).mean())
    return min(shares.items(), key=lambda item: abs(item[1] - 0.3))


def errors(
    model: PanelQuantile, waves: int, replications: int
) -> Float[np.ndarray, "replications quantiles"]:
    estimates = []
    for seed in range(replications):
        fit = model.fit(treatment_panel(N_UNITS, waves, seed).data, "y", ["x1", "x2"], "unit")
        if not fit.converged:
            raise SystemExit(f"{model} did not converge with seed {seed}.")
        estimates.append(fit.params.loc["x1"])
    return np.array(estimates) - (CORRELATED_TARGETS if model.method == "crem" else FIXED_TARGETS)


def cells(
    misses: Float[np.ndarray, "replications quantiles"], printed: tuple[float, ...]
) -> list[str]:
    count = len(misses)
    rmse = np.sqrt((misses**2).mean(axis=0))
    values = np.concatenate([misses.mean(axis=0), rmse])
    spreads = np.concatenate([misses.std(0, ddof=1), (misses**2).std(0, ddof=1) / (2 * rmse)])
    far = np.abs(values - printed) > 3 * spreads * np.sqrt(1 / count + 1 / PAPER_REPLICATIONS)
    return [
        f"{value:.3f} ({spread / np.sqrt(count):.3f}) {theirs:.3f}{'*' * int(star)}"
        for value, spread, theirs, star in zip(values, spreads, printed, far, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=200)
    replications = parser.parse_args().replications
    if replications < 2:
        parser.error("--replications must be at least 2")
    header = ["estimator", *(f"{kind} {q}" for kind in ("bias", "rmse") for q in QUANTILES)]
    for waves, printed in TABLE.items():
        penalty, share = calibrate(waves)
        print(f"\n{waves} waves, {replications} replications.")
        print(f"Koenker's penalty is {penalty}, which sets {share:.0%} of the effects to zero.")
        models = [
            PanelQuantile("pooled", QUANTILES),
            PanelQuantile("dummy", QUANTILES),
            PanelQuantile("koenker", QUANTILES, penalty=penalty, refit=True),
            PanelQuantile("two_step", QUANTILES),
            PanelQuantile("crem", QUANTILES),
        ]
        print_table(
            header,
            [
                [model.method, *cells(errors(model, waves, replications), printed[model.method])]
                for model in models
            ],
        )


if __name__ == "__main__":
    main()
