"""Objective (8) of Croux and Exterkate (2011), and the alternation that lowers it.

This is NumPy, not JAX. A sweep takes a fraction of a millisecond, so one compilation for each
window length, number of factors and loss would cost more than the fits, and the biweight sorts
every series in every sweep, which XLA does slowly on a CPU.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ssfactor.factors._sparse_steps import lasso, normal_equations, ridge
from ssfactor.regression import Loss, biweight, biweight_slope, residual_scale

Cells = Float[np.ndarray, "periods series"]
Factors = Float[np.ndarray, "periods factors"]
Loadings = Float[np.ndarray, "series factors"]
BySeries = Float[np.ndarray, " series"]

# Exact L1 steps stall at corners that are no minimum, so the corner of |r| is rounded within this
# share of a series' spread.
_CORNER = 0.005
_LEAST_SCALE = 1e-8  # of a series' spread; keeps an exact fit from dividing by zero
_LASSO_PASSES = 2

# Scales that follow the fit can wander with it for ever, and magnify rounding at every step. Held
# after this many iterations, they have not yet made much of it.
_RESCALED_ITERATIONS = 100


class Point(NamedTuple):
    factors: Factors
    loadings: Loadings


def spread_of(values: Cells) -> BySeries:
    """A robust size of each series, which is positive even where most values are zero."""
    median = residual_scale(values, "tukey")
    return np.where(median > 0, median, residual_scale(values, "l1"))


class Problem:
    """The data, a loss and a penalty.

    `widths` are in each series' units: the biweight's scale, or the half-width of the L1 corner.
    """

    def __init__(self, values: Cells, loss: Loss, penalty: float, spread: BySeries) -> None:
        missing = np.isnan(values)
        self.values = values
        self.loss = loss
        self.penalty = penalty
        self.spread = spread
        self.filled = np.ascontiguousarray(np.where(missing, 0, values))
        self.observed = 1.0 - missing if missing.any() else None

    def scales(self, point: Point) -> BySeries:
        scales = residual_scale(self.values - point.factors @ point.loadings.T, self.loss)
        return np.maximum(scales, _LEAST_SCALE * self.spread)

    def widths(self, point: Point) -> BySeries:
        return self.scales(point) if self.loss == "tukey" else _CORNER * self.spread

    def objective(self, point: Point, widths: BySeries | None) -> float:
        """Objective (8). Without `widths`, the L1 loss keeps its corner."""
        residuals = self._residuals(point)
        if self.observed is not None:
            residuals *= self.observed
        if self.loss == "l2":
            total = np.vdot(residuals, residuals)
        elif widths is None:
            total = np.abs(residuals).sum()
        elif self.loss == "l1":
            sizes = np.abs(residuals)
            inside = np.maximum(widths - sizes, 0)
            total = sizes.sum() + np.vdot(inside, inside * (0.5 / widths))
        else:
            total = biweight(residuals, widths).sum()
        if self.penalty:
            total += np.vdot(point.factors, point.factors)
        return float(total / (2 * len(residuals)) + self.penalty * np.abs(point.loadings).sum())

    def factor_step(self, point: Point, widths: BySeries) -> Factors:
        equations = normal_equations(self.filled, point.loadings, self._weights(point, widths))
        return ridge(*equations, float(self.penalty > 0), point.factors)

    def sweep(self, point: Point, widths: BySeries) -> Point:
        """New factors, then new loadings, each from a weighted sum of squares above the loss."""
        factors = self.factor_step(point, widths)
        loadings = point.loadings
        weights = self._weights(Point(factors, loadings), widths)
        equations = normal_equations(self.filled.T, factors, None if weights is None else weights.T)
        if not self.penalty:
            return Point(factors, ridge(*equations, 0.0, loadings))
        loadings = lasso(*equations, len(factors) * self.penalty, loadings, _LASSO_PASSES)
        return self.balanced(Point(factors, loadings))

    def balanced(self, point: Point) -> Point:
        """The same fit, with each factor at the size that makes the two penalties least."""
        if not self.penalty:
            return point
        squares = (point.factors**2).sum(0)
        sizes = np.abs(point.loadings).sum(0)
        alive = (squares > 0) & (sizes > 0)
        stretch = np.cbrt(len(point.factors) * self.penalty * sizes / np.where(alive, squares, 1))
        stretch[~alive] = np.inf
        return Point(point.factors * np.where(alive, stretch, 0), point.loadings / stretch)

    def descend(self, point: Point) -> Iterator[tuple[Point, float, float]]:
        """Each iterate, with the objective before and after it at that iteration's widths.

        Sweeps start from a point carried on by Nesterov's momentum, unless that does no good.
        """
        previous = point = self.balanced(point)
        widths = self.widths(point)
        before = self.objective(point, widths)
        streak = 0
        for iteration in itertools.count():
            push = streak / (streak + 3)
            ahead = Point(*(a + push * (a - b) for a, b in zip(point, previous, strict=True)))
            moved = self.sweep(ahead, widths)
            after = self.objective(moved, widths)
            streak = streak + 1
            if push and not after <= before:
                moved = self.sweep(point, widths)
                after = self.objective(moved, widths)
                streak = 0
            yield moved, before, after
            previous = point
            point = moved
            before = after
            if self.loss == "tukey" and iteration < _RESCALED_ITERATIONS:
                # Half steps keep a median from jumping between two residuals for ever.
                widths = (widths + self.widths(point)) / 2
                before = self.objective(point, widths)

    def _residuals(self, point: Point) -> Cells:
        return self.filled - point.factors @ point.loadings.T

    def _weights(self, point: Point, widths: BySeries) -> Cells | None:
        if self.loss == "l2":
            return self.observed
        residuals = self._residuals(point)
        if self.loss == "l1":
            weights = 0.5 / np.maximum(np.abs(residuals), widths)
        else:
            weights = biweight_slope(residuals, widths)
        return weights if self.observed is None else weights * self.observed
