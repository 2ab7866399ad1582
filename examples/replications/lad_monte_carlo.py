"""Tables 1 and 3 of Kristensen (2014), for 50 series and 100 periods, on unstandardised data.

A cell is ours (its Monte Carlo standard error), then the printed value, which comes from 1,000
replications. A star marks a difference above 0.03, and two stars one that is also above three
standard errors of the difference. Fits that did not converge are counted, and stay in.

Where cells differ, other conventions come close to the printed values. They are inferred from
side experiments, not stated in the paper, and the estimators here do not follow them.

- PC-S in Table 1, t(1). We replace an outlier in the first period, which nothing precedes, by the
  median. Leaving it in gives R² of 0.41 and 0.48 for one and four factors, or 0.44 and 0.53 if
  the interquartile range is that of the absolute deviations, as in the author's own screening.
- PC in Table 3. Taking components from centred data but residuals from uncentred data gives
  8.23, 7.50, 9.40 for t(1), 5.88, 5.01, 9.02 for t(2), and 4.34, 4.24, 4.93 for t(3).
- PC-S in Table 3. Our criteria use the residuals of the screened data. Those of the unscreened
  data give 1.00 throughout for t(1), 2.12, 1.73, 2.91 for t(2), and 3.99, 3.99, 4.06 for t(3).
- Relative MSFE. A replication gives one forecast, so the standard errors are mostly above 0.03.
  For PC with t(1) errors the MSFE has no finite mean, and its standard error means nothing:
  fifteen batches of 200 with one factor gave ratios from 0.00 to 0.64.
- LAD in Table 3, t(1) and t(2). The count depends on the start. Alternating medians from a factor
  of ones give 1.87, 1.55, 2.72 for t(2), as printed, and 1.13, 1.10, 1.19 for t(1), below print.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from examples._tables import print_table
from ssfactor.errors import ConvergenceWarning
from ssfactor.factors import LADFactors, PrincipalComponents, StaticFit
from ssfactor.simulation import HeavyTailedPanel, heavy_tailed_panel, trace_r_squared

METHODS = ("PC", "PC-S", "LAD")
CRITERIA = ("ic1", "ic2", "ic3")
ERRORS = {"t(1)": 1, "t(2)": 2, "t(3)": 3, "t(5)": 5, "normal": None}
PAPER_REPLICATIONS = 1000
# By number of factors and errors: the R² of each method, then its relative MSFE.
TABLE_1 = {
    (1, "t(1)"): (0.01, 0.43, 0.92, 0.03, 0.61, 0.92),
    (1, "t(2)"): (0.31, 0.90, 0.94, 0.11, 0.92, 0.95),
    (1, "t(3)"): (0.90, 0.94, 0.95, 0.92, 0.93, 0.93),
    (1, "t(5)"): (0.96, 0.96, 0.95, 0.98, 0.98, 0.97),
    (1, "normal"): (0.97, 0.97, 0.96, 0.99, 0.99, 0.98),
    (4, "t(1)"): (0.04, 0.56, 0.88, 0.00, 0.43, 0.63),
    (4, "t(2)"): (0.55, 0.91, 0.92, 0.22, 0.75, 0.78),
    (4, "t(3)"): (0.92, 0.94, 0.93, 0.69, 0.83, 0.82),
    (4, "t(5)"): (0.96, 0.96, 0.94, 0.86, 0.86, 0.80),
    (4, "normal"): (0.97, 0.97, 0.95, 0.94, 0.93, 0.84),
}
# Each method's three criteria.
TABLE_3 = {
    "t(1)": (8.17, 7.49, 9.40, 1.00, 1.00, 1.00, 1.49, 1.46, 1.59),
    "t(2)": (5.78, 4.97, 9.06, 2.07, 1.72, 2.88, 1.86, 1.52, 2.73),
    "t(3)": (4.36, 4.26, 4.95, 3.99, 3.98, 4.00, 3.98, 3.96, 4.00),
    "t(5)": (4.01, 4.00, 4.04, 4.00, 4.00, 4.00, 4.00, 4.00, 4.00),
    "normal": (4.00,) * 9,
}

Draws = Float[np.ndarray, " replications"]
Estimate = tuple[float, float]


def fit_each(panel: HeavyTailedPanel, n_factors: int | str) -> list[StaticFit]:
    models = (
        PrincipalComponents(n_factors, scale=None, max_factors=12),
        PrincipalComponents(n_factors, scale=None, max_factors=12, screen=True),
        LADFactors(n_factors, scale=None, max_factors=12),
    )
    return [model.fit(panel.data) for model in models]


def squared_error(panel: HeavyTailedPanel, factors: Float[np.ndarray, "periods factors"]) -> float:
    """Of the last period's forecast, from a regression on the periods before it."""
    target = panel.next_target.to_numpy()
    return float(target[-1] - factors[-1] @ np.linalg.lstsq(factors[:-1], target[:-1])[0]) ** 2


def mean(draws: Draws) -> Estimate:
    return draws.mean(), draws.std(ddof=1) / np.sqrt(len(draws))


def ratio(above: Draws, below: Draws) -> Estimate:
    """A ratio of means, with its standard error by the delta method."""
    value = above.mean() / below.mean()
    return value, mean((above - value * below) / below.mean())[1]


def cells(estimates: Sequence[Estimate], printed: Sequence[float], count: int) -> list[str]:
    texts = []
    for (value, error), theirs in zip(estimates, printed, strict=True):
        gap, both = abs(value - theirs), error * np.sqrt(1 + count / PAPER_REPLICATIONS)
        stars = "" if gap <= 0.03 else "*" if gap <= 3 * both else "**"
        texts.append(f"{value:.2f} ({error:.3f}) {theirs:.2f}{stars}")
    return texts


def simulate(rank: int, errors: str, count: int) -> tuple[list[Estimate], list[Estimate], int]:
    """A row of Table 1, a row of Table 3 if there are four factors, and the unconverged fits."""
    scores, losses, chosen, failures = [], [], [], 0
    for seed in range(count):
        panel = heavy_tailed_panel(100, 50, rank, seed, degrees_of_freedom=ERRORS[errors])
        true, fits = panel.factors.to_numpy(), fit_each(panel, rank)
        estimates = [fit.solution.factors for fit in fits]
        scores.append([trace_r_squared(true, factors) for factors in estimates])
        losses.append([squared_error(panel, factors) for factors in (true, *estimates)])
        failures += sum(not fit.converged for fit in fits)
        if rank == 4:
            tables = [fit.criteria for fit in fit_each(panel, "ic1") if fit.criteria is not None]
            chosen.append([table[name].idxmin() for table in tables for name in CRITERIA])
            failures += sum(not table["converged"].all() for table in tables)
    infeasible, *feasible = np.transpose(losses)
    precision = [*map(mean, np.transpose(scores)), *(ratio(infeasible, x) for x in feasible)]
    return precision, [*map(mean, np.transpose(chosen))], failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    count = parser.parse_args().replications
    if count < 2:
        parser.error("--replications must be at least 2")
    warnings.simplefilter("ignore", ConvergenceWarning)
    print(__doc__)
    first, third, failures = [], [], 0
    for (rank, errors), printed in TABLE_1.items():
        precision, numbers, failed = simulate(rank, errors, count)
        first.append([str(rank), errors, *cells(precision, printed, count)])
        if numbers:
            third.append([errors, *cells(numbers, TABLE_3[errors], count)])
        failures += failed
    print(f"Table 1, {count} replications: trace R², and the true factors' MSFE over the method's")
    measures = [f"{method} {measure}" for measure in ("R²", "MSFE") for method in METHODS]
    print_table(["factors", "errors", *measures], first)
    print("\nTable 3: the mean number of factors chosen, of at most 12, when there are four")
    print_table(["errors", *(f"{m} {name.upper()}" for m in METHODS for name in CRITERIA)], third)
    print(f"\nFits that did not converge: {failures}")


if __name__ == "__main__":
    main()
