"""Factors by least absolute deviations, after Kristensen (2014)."""

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import Scaling, whole_number
from ssfactor.errors import InputError
from ssfactor.factors._estimator import FactorEstimator, Values
from ssfactor.factors._lad_start import Factor, Loadings, smoothed_factor
from ssfactor.factors._result import Solution
from ssfactor.factors._weighted_median import lad_slopes

# The gain of a last sweep, as a share of the common component's mean absolute size. A share of
# the objective would not do, because one wild cell can make that as large as it likes.
_TOLERANCE = 1e-6
# A number this much smaller than those beside it is what rounding has left of zero.
_ROUNDING = 1e-10


class LADFactors(FactorEstimator):
    """Factors that minimise the mean absolute residual, and so resist outliers.

    Each factor is fitted to the residuals of those before it. Its loadings have unit length, but
    are not orthogonal to the others. The problem is not convex, so the answer is a local minimum.

    A factor starts from the first principal component of the clipped data. Reweighted least squares
    then lowers the mean of sqrt(e² + d²), while d narrows to 1/(nT) times the median absolute cell;
    the paper's d = 1/(nT) would depend on the units. Last, exact LAD regressions alternate between
    the loadings and the factor. Where a range of slopes is optimal they take its middle, so that
    rounding does not choose the minimum.

    With very heavy tails the criteria choose too few factors, or too many if a late factor fits one
    wild series. That shows as a sudden fall in the fit's `criteria`.

    Attributes:
        n_factors: A number, or a criterion such as "ic1". As in the paper, the information
            criteria judge a fit by its squared residuals.
        scale: "sd" or "mad", which both centre at the median, or None to leave the data alone.
        max_factors: The most that a criterion may choose.
        max_iterations: The most sweeps over loadings and factor, for each factor.
    """

    n_factors: int | str
    scale: str | None = "sd"
    max_factors: int = eqx.field(default=8, kw_only=True)
    max_iterations: int = eqx.field(default=200, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("max_iterations", self.max_iterations)

    def _scaling(self, frame: pd.DataFrame) -> Scaling:
        scaling = super()._scaling(frame)
        # A LAD fit without an intercept passes through the median, not the mean.
        return Scaling(frame.median().to_numpy(), scaling.sd) if self.scale == "sd" else scaling

    def _solve(self, values: Values, n_factors: int, start: Solution | None) -> Solution:
        solutions = self._solve_each(values, n_factors, start)
        if len(solutions) < n_factors:
            raise _nothing_left(len(solutions))
        return solutions[-1]

    def _solve_each(self, values: Values, most: int, start: Solution | None) -> list[Solution]:
        guesses = [] if start is None else start.details.get("all_loadings", start.loadings).T
        residuals = _without_rounding(values)
        parts: list[Solution] = []
        for k in range(most):
            if not (np.abs(residuals) > 0).any():
                break
            guess = guesses[k] if k < len(guesses) and guesses[k].any() else None
            part = alternate(residuals, smoothed_factor(residuals, guess), self.max_iterations)
            if not part.factors.any():
                break
            parts.append(part)
            common = part.factors * part.loadings.T
            residuals -= common
            # Medians fit many cells exactly, and the next start must see all of those as zeros.
            residuals[np.abs(residuals) <= _ROUNDING * np.abs(common)] = 0
        if not parts:
            raise _nothing_left(0)
        factors = np.hstack([part.factors for part in parts])
        loadings = np.hstack([part.loadings for part in parts])
        return [
            Solution(
                factors[:, :count],
                loadings[:, :count],
                parts[count - 1].objective,
                all(part.converged for part in parts[:count]),
                sum(part.iterations for part in parts[:count]),
                {"all_loadings": loadings},
            )
            for count in range(1, len(parts) + 1)
        ]

    def _project(self, values: Values, solution: Solution) -> Float[np.ndarray, "periods factors"]:
        factors = []
        for loadings in solution.loadings.T:
            factors.append(lad_slopes(values, loadings))
            values = values - np.outer(factors[-1], loadings)
        return np.column_stack(factors)


def sweep(values: Values, factor: Factor) -> tuple[Factor, Loadings]:
    """One iteration of the paper's Algorithm 1: loadings of unit length, then the factor."""
    loadings = lad_slopes(values.T, factor)
    if loadings.any():
        loadings /= np.linalg.norm(loadings)
    return lad_slopes(values, loadings), loadings


def alternate(values: Values, factor: Factor, max_iterations: int) -> Solution:
    """One factor: sweep from a starting value until the objective stops falling."""
    missing = np.flatnonzero(np.isnan(values))
    objective = np.inf
    converged = False
    iterations = 0
    while not converged and iterations < max_iterations:
        factor, loadings = sweep(values, factor)
        errors = np.dot(factor[:, None], loadings[None])
        errors -= values
        errors.put(missing, 0)
        total = np.abs(errors, out=errors).sum()
        previous = objective
        objective = float(total / (values.size - len(missing)))
        size = np.abs(factor).mean() * np.abs(loadings).mean()
        converged = bool(previous - objective <= _TOLERANCE * size)
        iterations = iterations + 1
    return Solution(factor[:, None], loadings[:, None], objective, converged, iterations)


def _without_rounding(values: Values) -> Values:
    """A copy with zeros where centring has left only rounding, of values that tie at the median."""
    sizes = np.abs(values)
    # The second largest of each series, since the largest may be wild.
    large = np.sort(np.fmax(sizes, 0), axis=0)[-2]
    return np.ascontiguousarray(np.where(sizes <= _ROUNDING * large, 0, values))


def _nothing_left(found: int) -> InputError:
    advice = f"Ask for at most {found}." if found else "Drop the series that are mostly zero."
    return InputError(
        f"LAD factor {found + 1} is zero, because most of what it has to explain is zero. {advice}"
    )
