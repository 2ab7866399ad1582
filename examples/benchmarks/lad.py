"""Four LAD factors of Kristensen's 111 series, beside Algorithm 1 on statsmodels' QuantReg."""

import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
from jaxtyping import Float
from statsmodels.regression.quantile_regression import QuantReg

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration, figure
from examples.benchmarks._timing import medians
from ssfactor.factors._lad import LADFactors, sweep
from ssfactor.factors._lad_start import Cells, Factor, Loadings, smoothed_factor

FACTORS = 4


def quantreg_slopes(
    outcomes: Float[np.ndarray, "rows cells"], regressor: Float[np.ndarray, " cells"]
) -> Float[np.ndarray, " rows"]:
    with warnings.catch_warnings(action="ignore"):
        return np.array([QuantReg(row, regressor[:, None]).fit().params[0] for row in outcomes])


def quantreg_sweep(values: Cells, factor: Factor) -> tuple[Factor, Loadings]:
    loadings = quantreg_slopes(values.T, factor)
    loadings /= np.linalg.norm(loadings)
    return quantreg_slopes(values, loadings), loadings


def objective(values: Cells, factor: Factor, loadings: Loadings) -> float:
    return float(np.abs(values - np.outer(factor, loadings)).mean())


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    panel = ssf.read_panel(data / "kristensen_fred_2012.csv")
    sample = panel.between("1971-02", "2012-10").stationary()
    model = LADFactors(FACTORS)
    fit = model.fit(sample)
    values = fit.scaled.to_numpy()
    # Noise keeps the copies from tying in every median.
    wide = np.tile(values, 10)
    wide += 0.1 * np.random.default_rng(0).standard_normal(wide.shape)
    if not (fit.converged and model.fit(wide).converged):
        raise SystemExit("The LAD factors did not converge.")
    time = medians({"panel": lambda: model.fit(sample), "wide": lambda: model.fit(wide)}, rounds=3)

    sweeps, rows, gaps, residuals = [], [], [], values
    for k in range(FACTORS):
        start = smoothed_factor(residuals)
        began = perf_counter()
        step = quantreg_sweep(residuals, start)
        sweeps.append(perf_counter() - began)
        factor, loadings = fit.solution.factors[:, k], fit.solution.loadings[:, k]
        theirs, ours = objective(residuals, *step), objective(residuals, *sweep(residuals, start))
        final = objective(residuals, factor, loadings)
        rows.append((str(k + 1), *(f"{value:.9f}" for value in (theirs, ours, final))))
        gaps.append(final - theirs)
        residuals = residuals - np.outer(factor, loadings)
    scaled = min(sweeps) * fit.iterations

    print_table(
        ("work", "time"),
        [
            ("QuantReg, one sweep (the fastest of four)", duration(min(sweeps))),
            (f"QuantReg, scaled to our {fit.iterations} sweeps (not run)", duration(scaled)),
            ("ssfactor, the whole fit", duration(time["panel"])),
            ("ssfactor, ten noisy copies of each series", duration(time["wide"])),
        ],
    )
    print("\nQuantReg is given our starting values free; our time includes finding them.")
    print("Mean absolute residuals, from the same start:")
    print_table(("factor", "one QuantReg sweep", "one of ours", "our fit"), rows)
    print_table(
        ("figure", "measured"),
        [
            figure("QuantReg's scaled time over ours", scaled / time["panel"]),
            figure("our objective less that of QuantReg's sweep, worst factor", max(gaps)),
            figure("cost of ten times the series", time["wide"] / time["panel"]),
        ],
    )
