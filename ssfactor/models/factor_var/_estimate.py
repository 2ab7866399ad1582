"""The estimation: fill the gaps, choose the tightness, and then measure the shocks."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor import kalman
from ssfactor.compiling import quick_jit, runs_directly
from ssfactor.estimation import Status
from ssfactor.models.factor_var import _regressions
from ssfactor.models.factor_var._constants import Constants
from ssfactor.models.factor_var._dynamics import ByRow, Dynamics
from ssfactor.models.factor_var._filter import Filtered, Shocks, filtered
from ssfactor.models.factor_var._regressions import Equations
from ssfactor.models.factor_var._sample import Values, VARSample
from ssfactor.models.factor_var._start import first_guess, own_pattern
from ssfactor.models.frame._prior import MarginalLikelihood, ShrinkagePrior
from ssfactor.models.frame._sample import padded
from ssfactor.noise._garch import Volatility

GROUPS = ["own_lags", "factors", "others"]

_AHEAD = 48  # rows that the filter runs past the sample, so that most questions share one pass


class Estimate(NamedTuple):
    """Arrays are by column. A derived column has no tightness, and no coefficients.

    Attributes:
        roots: Of the posterior covariance of each equation's coefficients.
    """

    constants: Constants
    dynamics: Dynamics
    shocks: Shocks
    roots: Float[np.ndarray, "columns regressors regressors"]
    tightness: Float[np.ndarray, "columns groups"]
    effective: Float[np.ndarray, " columns"]
    status: Status

    def arrays(self) -> Self:
        """Without its status, for each value of which a program would be compiled."""
        return self._replace(status=None)  # type: ignore[arg-type]

    def run(self, sample: VARSample, values: Values, count: int) -> Filtered:
        """The filter over `count` rows, as NumPy arrays."""
        data = padded(values, count, np.nan)
        calendar = sample.calendar(values, count)
        return computed(filtered, self.dynamics, self.shocks, self.constants, data, calendar)


class Shape(NamedTuple):
    """The sizes of the regressions."""

    averages: Float[np.ndarray, "averages lags"]
    rank: int
    room: int


def computed(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64():
        return jax.device_get(function(*arguments))


def rows_for(periods: int) -> int:
    return kalman.rounded_up(periods + _AHEAD)


def estimate(
    sample: VARSample, constants: Constants, shape: Shape, count: int, max_iterations: int
) -> Estimate:
    values = sample.widened(sample.values)
    lags = shape.averages.shape[1]
    common = len(shape.averages) * shape.rank + shape.room
    dynamics, shocks = first_guess(sample, constants, shape.averages, common)
    columns, size = dynamics.coefficients.shape
    found = Estimate(
        constants,
        dynamics,
        shocks,
        roots=np.zeros((columns, size, size)),
        tightness=np.full((columns, len(GROUPS)), np.nan),
        effective=np.zeros(columns),
        status=Status.CONVERGED,
    )
    usable = padded(usable_rows(values, lags), count, False)
    blocks = blocks_of(sample, dynamics)
    fast = np.flatnonzero(blocks == 1)
    for chosen in (fast, np.asarray(dynamics.slow)):
        if len(chosen):
            parts: Any = chosen, usable[:, chosen], own_pattern(sample, lags)[chosen]
            equations = Equations(*parts)
            _compile_ahead(found, sample, equations, shape.rank, chosen is fast)
            path = found.run(sample, values, count)
            found = _with_equations(found, path, equations, shape, chosen is fast, max_iterations)
            path = found.run(sample, values, count)
            shocks = computed(_measured, found.shocks, constants, path.errors, usable, blocks)
            found = found._replace(shocks=shocks)
    return found


def _compile_ahead(
    found: Estimate, sample: VARSample, equations: Equations, rank: int, is_fast: bool
) -> None:
    """The compiler then works on several programs at once, and while the next is traced."""
    if not runs_directly():
        return
    constants, dynamics, shocks = found[:3]
    rows: Any = np.empty((len(equations.usable), len(sample.columns)))
    path = Filtered(rows, rows, rows, Volatility(rows, rows), rows, rows, rows, rows[:, 0])
    regress = _regressions.of_fast if is_fast else _regressions.of_slow
    with jax.enable_x64():
        filtered.prepare(dynamics, shocks, constants, rows, sample.calendar(rows[:0], len(rows)))
        regress.prepare(dynamics, constants, path, equations, rank)
        _measured.prepare(shocks, constants, rows, np.empty(rows.shape, bool), sample.spans)


def blocks_of(sample: VARSample, dynamics: Dynamics) -> Int[np.ndarray, " columns"]:
    """Shocks are correlated within a block: the series of one span. A derived one has zero."""
    return sample.spans * ~np.isin(np.arange(len(sample.columns)), dynamics.derived)


def usable_rows(values: Values, lags: int) -> Bool[np.ndarray, "periods columns"]:
    """A series' first values serve as lags: a year of them, or a quarter of all if that is less."""
    is_seen = np.isfinite(values)
    first = is_seen.argmax(0)
    last = len(values) - is_seen[::-1].argmax(0)
    start = first + np.clip((last - first) // 4, 1, lags)
    return is_seen & (np.arange(len(values))[:, None] >= start)


def _with_equations(
    found: Estimate,
    path: Filtered,
    equations: Equations,
    shape: Shape,
    is_fast: bool,
    max_iterations: int,
) -> Estimate:
    constants = found.constants
    dynamics = found.dynamics
    chosen = equations.columns
    regress = _regressions.of_fast if is_fast else _regressions.of_slow
    given = computed(regress, dynamics, constants, path, equations, shape.rank)
    factors = shape.rank * (len(shape.averages) if is_fast else 1)
    has_pull = np.asarray(dynamics.pulls)[chosen].any(1)
    prior = _prior(
        constants, np.asarray(equations.pattern), given.sd, has_pull, factors, given.means.shape[1]
    )
    maximum = MarginalLikelihood(given.moments, prior).maximum(0, max_iterations)
    mean, roots, effective = computed(
        _regressions.posterior, given.moments, prior.sd(maximum.params)
    )

    def placed(whole: Any, part: Any) -> Any:
        whole = np.array(whole)
        whole[chosen] = part
        return whole

    counts = equations.usable.sum(0)
    inflation = (counts + 1) / np.maximum(counts + 1 - effective, 1)
    dynamics = dynamics.replace(
        coefficients=placed(dynamics.coefficients, given.means + mean),
        **{"basis" if is_fast else "slow_basis": given.basis},
    )
    return found._replace(
        dynamics=dynamics,
        shocks=found.shocks._replace(
            variances=placed(found.shocks.variances, given.sd**2),
            inflation=placed(found.shocks.inflation, inflation),
        ),
        roots=placed(found.roots, roots),
        tightness=placed(found.tightness, maximum.params),
        effective=placed(found.effective, effective),
        status=found.status if maximum.converged else maximum.status,
    )


def _prior(
    constants: Constants,
    own: Float[np.ndarray, "equations lags"],
    sd: Float[np.ndarray, " equations"],
    has_pull: Bool[np.ndarray, " equations"],
    factors: int,
    size: int,
) -> ShrinkagePrior:
    """The tightness of a block of common regressors is the sd of its part, over the shocks'."""
    lags = own.shape[1]
    patterns = np.zeros((len(own), len(GROUPS), size))
    patterns[:, 0, :lags] = own
    patterns[:, 1, lags + 1 : lags + 1 + factors] = sd[:, None]
    patterns[:, 2, lags + 1 + factors :] = sd[:, None]
    patterns[:, 2, lags] = sd * has_pull * constants.tightness
    every = np.ones(len(GROUPS))
    fixed = np.zeros((len(own), size))
    return ShrinkagePrior(fixed, patterns, constants.tightness * every, constants.doubt * every)


@quick_jit
def _measured(
    law: Shocks, constants: Constants, errors: ByRow, usable: Array, blocks: Array
) -> Shocks:
    squares = jnp.where(usable, errors**2, jnp.nan)
    variances = law.inflation * _regressions.typical_square(squares, constants.limit)
    law = law._replace(variances=jnp.where(blocks > 0, variances, 1))
    sizes = standardised(constants, jnp.where(usable, errors, jnp.nan))
    correlation = correlation_of(sizes, blocks)
    return law._replace(correlation=correlation, precision=kalman.inverse(correlation))


def standardised(constants: Constants, errors: ByRow) -> ByRow:
    """Over their sds and within the limit, with zero where missing."""
    sd = _regressions.smoothed_variances(errors**2, constants) ** 0.5
    return jnp.nan_to_num(jnp.clip(errors / sd, -constants.limit, constants.limit))


def correlation_of(
    sizes: ByRow, blocks: Array, weights: Float[Array, "rows 1"] | float = 1.0
) -> Float[Array, "columns columns"]:
    """Shrunk towards the identity, by the square of Schäfer and Strimmer's (2005) share.

    That share is Σ var(r) / Σ r² over the pairs of one frequency.
    It suits the typical pair. It would loosen the few tight ones, which scenarios rest on.
    """
    identity = jnp.eye(len(blocks))
    unit = _of_length_one(sizes)
    is_alike = (blocks[:, None] == blocks[None]) & (blocks > 0)[None]
    pairs = is_alike * (1 - identity)
    sample = pairs * (unit.T @ unit)
    rows = jnp.count_nonzero(sizes, axis=0).clip(1)
    doubt = pairs * ((unit**2).T @ unit**2 - sample**2 / jnp.maximum(rows[:, None], rows[None]))
    share = (is_alike @ doubt.sum(1)) / (is_alike @ (sample**2).sum(1)).clip(
        jnp.finfo(sizes.dtype).tiny
    )
    weighted = _of_length_one(sizes * weights**0.5)
    return identity + (1 - (share**2).clip(1 / rows.max(), 1))[None] * pairs * (
        weighted.T @ weighted
    )


def _of_length_one(columns: ByRow) -> ByRow:
    lengths = jnp.linalg.norm(columns, axis=0)
    return columns / jnp.where(lengths > 0, lengths, 1)[None]
