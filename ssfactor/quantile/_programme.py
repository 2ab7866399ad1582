"""Quantile regression with an effect for each unit, as a sparse linear programme."""

import numpy as np
import scipy.optimize
import scipy.sparse
from jaxtyping import Bool, Float, Int

from ssfactor.errors import InputError

_ZERO = 1e-9  # of an effect, as a share of the outcome's typical deviation
# Of a row's quantile: far above HiGHS's tolerance, and too little to outweigh a real gain.
_NUDGE = 1e-7
_FEASIBLE = 1e-10


def solve_with_effects(
    x: Float[np.ndarray, "rows regressors"],
    y: Float[np.ndarray, " rows"],
    owners: Int[np.ndarray, " rows"],
    quantiles: Float[np.ndarray, " quantiles"],
    weights: Float[np.ndarray, " quantiles"],
    penalty: float,
    included: Bool[np.ndarray, " units"],
) -> tuple[Float[np.ndarray, "regressors quantiles"], Float[np.ndarray, " units"]]:
    """Minimise the weighted check losses plus `penalty` times the sum of the effects' sizes.

    Units that are not `included` have no effect. HiGHS solves the dual, which has a constraint for
    each parameter where the primal has one for each row and quantile. It maximises the sum of y'a
    over the quantiles, where each a lies in weight × [quantile - 1, quantile] and is orthogonal to
    x, and a unit's total is at most `penalty` in size. The parameters are the multipliers.
    """
    # HiGHS's tolerances are absolute, so it must not see the data's units.
    x_scale = np.abs(x).max(axis=0)
    y_scale = _typical_size(y)
    n_rows = len(y)
    n_effects = int(included.sum())
    membership = scipy.sparse.csr_array(
        (np.ones(n_rows), (owners, np.arange(n_rows))), shape=(len(included), n_rows)
    )[np.flatnonzero(included)]
    slopes = scipy.sparse.block_diag([scipy.sparse.csr_array((x / x_scale).T)] * len(quantiles))
    totals = scipy.sparse.hstack([membership] * len(quantiles))
    constraints = scipy.sparse.bmat([[slopes, None], [totals, scipy.sparse.identity(n_effects)]])
    nudged = quantiles[:, None] + _nudges(owners, len(quantiles))
    ranges = np.stack([nudged - 1, nudged], axis=-1) * weights[:, None, None]
    result = scipy.optimize.linprog(
        np.concatenate([np.tile(-y / y_scale, len(quantiles)), np.zeros(n_effects)]),
        A_eq=constraints,
        b_eq=np.zeros(constraints.shape[0]),
        bounds=np.vstack([ranges.reshape(-1, 2), np.tile([-penalty, penalty], (n_effects, 1))]),
        method="highs-ds",
        options={"presolve": False, "primal_feasibility_tolerance": _FEASIBLE},
    )
    if not result.success:
        raise InputError(
            f"The linear programme was not solved: {result.message} Look for nearly collinear "
            "regressors and for extreme values."
        )
    coefficients, found = np.split(-result.eqlin.marginals, [slopes.shape[0]])
    effects = np.zeros(len(included))
    effects[included] = np.where(np.abs(found) > _ZERO, found, 0)
    return y_scale * (coefficients.reshape(len(quantiles), -1) / x_scale).T, y_scale * effects


def _typical_size(y: Float[np.ndarray, " rows"]) -> float:
    """The median size, leaving out zeros and what centring has left of them."""
    sizes = np.abs(y[y != 0])
    if not len(sizes):
        return 1.0
    return float(np.median(sizes[sizes > 1e-12 * np.quantile(sizes, 0.99, method="lower")]))


def _nudges(owners: Int[np.ndarray, " rows"], count: int) -> Float[np.ndarray, "quantiles rows"]:
    """Fixed, irregular shifts of each row's quantile, which leave one of many minima the least.

    The simplex method would otherwise choose among them by rounding. A unit's shifts share a sign,
    so that they cannot cancel, and the signs differ between units, so that effects are not biased.
    """
    rng = np.random.default_rng(0)
    signs = rng.choice([-_NUDGE, _NUDGE], owners.max() + 1)
    return signs[owners] * rng.uniform(1, 2, (count, len(owners)))
