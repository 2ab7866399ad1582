"""Each equation as a weighted regression, given the filled values and their trends."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssfactor import kalman
from ssfactor.compiling import jit, quick_jit
from ssfactor.models.factor_var._constants import Constants
from ssfactor.models.factor_var._dynamics import ByRow, Dynamics, clipped
from ssfactor.models.factor_var._filter import Filtered
from ssfactor.models.frame._prior import CrossProducts
from ssfactor.noise._garch import Volatility

Design = Float[Array, "rows regressors"]
ByEquation = Float[Array, "equations regressors"]
Errors = Float[Array, "rows equations"]

_NO_VARIANCE = 1e-10  # of a principal component, over that of the first
_ROWS = 64  # whose lags are held at one time


class Equations(NamedTuple):
    """Some columns, the rows that each is fitted to, and the pattern of its own lags' prior."""

    columns: Int[Array, " equations"]
    usable: Bool[Array, "rows equations"]
    pattern: Float[Array, "equations lags"]


class Regressions(NamedTuple):
    """The moments are those of the outcomes less what the prior's `means` explain.

    Attributes:
        sd: Of each equation's shocks, which is the unit of its prior on other series.
    """

    basis: Array
    moments: CrossProducts
    means: ByEquation
    sd: Float[Array, " equations"]


@jit
def of_fast(
    dynamics: Dynamics, constants: Constants, path: Filtered, equations: Equations, rank: int
) -> Regressions:
    """Weights come from the errors of each series' own autoregression."""
    rows = jnp.arange(len(path.values))
    lags = dynamics.lags

    def of_lags(row: Int[Array, ""]) -> tuple[Array, Array]:
        state = path.state(row, lags)
        return dynamics.averaged(state), dynamics.outlier_reversal(state)

    averaged, undone = jax.lax.map(of_lags, rows, batch_size=_ROWS)
    basis = _basis(averaged * equations.usable.any(1)[:, None, None], rank, dynamics.basis.shape[2])
    common = jnp.tensordot(averaged, basis, 2)
    pulled = jax.vmap(dynamics.error_correction)(averaged)

    def design(equation: Int[Array, ""]) -> Design:
        column = equations.columns[equation]
        return jnp.hstack([_own_gaps(dynamics, path, column), pulled[:, column, None], common])

    gaps = path.values - path.trend + undone
    tamed = clipped(gaps, dynamics.own_limits)[:, equations.columns]
    means = _prior_means(dynamics, design, tamed, equations)

    def own_errors(equation: Int[Array, ""]) -> Float[Array, " rows"]:
        own = _own_gaps(dynamics, path, equations.columns[equation])
        outcome = tamed[:, equation] - own @ means[equation, :lags]
        usable = equations.usable[:, equation]
        weights = usable / _mean(outcome**2, usable).clip(_NO_VARIANCE)
        sd = constants.tightness * equations.pattern[equation]
        return outcome - own @ _ridge(own, outcome, weights, sd)

    errors = jax.lax.map(own_errors, jnp.arange(len(equations.columns))).T
    weights = _weights(errors, equations.usable, constants)
    return _regressions(basis, design, tamed, means, weights, equations)


@jit
def of_slow(
    dynamics: Dynamics, constants: Constants, path: Filtered, equations: Equations, rank: int
) -> Regressions:
    """The regressors are scaled principal components (Huang, Jiang, Li, Tong and Zhou, 2022).

    Each faster series counts by its squared correlation with the slow one. So real series lead the
    components for GDP, and prices those for its deflator.
    """
    rows = jnp.arange(len(path.values))
    lags = dynamics.lags
    size = dynamics.basis.shape[2]
    gaps = (path.values - path.trend)[:, equations.columns]
    tamed = clipped(path.values - path.trend, dynamics.own_limits)[:, equations.columns]
    each = jnp.arange(len(equations.columns))

    def components(equation: Int[Array, ""]) -> tuple[Array, Array]:
        alone = dynamics.replace(sums=dynamics.sums[equation][None])
        sums = jax.lax.map(
            lambda row: alone.summed(path.state(row, dynamics.depth), path.believed[row])[0],
            rows,
            batch_size=_ROWS,
        )
        usable = equations.usable[:, equation]
        calm = clipped(sums, dynamics.limits * jnp.linalg.norm(alone.sums)) * usable[:, None]
        lengths = jnp.linalg.norm(calm, axis=0).clip(_NO_VARIANCE)
        outcome = tamed[:, equation] * usable
        scales = (outcome @ calm / lengths / jnp.linalg.norm(outcome).clip(_NO_VARIANCE)) ** 2
        scales = scales / lengths
        basis = scales[:, None] * _basis((calm * scales[None])[:, None], rank, size)[0]
        return basis, sums @ basis

    bases, common = jax.lax.map(components, each)

    def design(equation: Int[Array, ""]) -> Design:
        own = _own_gaps(dynamics, path, equations.columns[equation])
        return jnp.hstack([own, jnp.zeros_like(own[:, :1]), common[equation]])

    def errors_under(inputs: tuple[Int[Array, ""], Float[Array, " rows"]]) -> Array:
        equation, weights = inputs
        sd = jnp.r_[constants.tightness * equations.pattern[equation], jnp.ones(1 + size)]
        own = design(equation)
        return gaps[:, equation] - own @ _ridge(own, gaps[:, equation], weights, sd)

    weights = _weights(gaps, equations.usable, constants)
    errors = jax.lax.map(errors_under, (each, weights.T)).T
    weights = _weights(errors, equations.usable, constants)
    means = jnp.zeros((len(each), lags + 1 + size))
    return _regressions(bases, design, gaps, means, weights, equations)


@quick_jit
def posterior(
    moments: CrossProducts, sd: ByEquation
) -> tuple[ByEquation, Float[Array, "equations regressors regressors"], Float[Array, " equations"]]:
    """The coefficients' mean, a root of their covariance, and their effective number.

    The prior is N(0, D²) with D = diag(sd). With LL' = D X'WX D + I, the root is R = D L⁻ᵀ, the
    mean is RR'X'Wy, and the effective number of k coefficients is k - tr (LL')⁻¹.
    """
    identity = jnp.broadcast_to(jnp.eye(sd.shape[1]), moments.gram.shape)
    root = kalman.cholesky(moments.gram * sd[:, :, None] * sd[:, None] + identity)
    inverse = kalman.solve_lower(root, identity)
    spread = sd[:, :, None] * inverse.swapaxes(1, 2)
    mean = jnp.einsum("ejk,ek->ej", spread, jnp.einsum("ejk,ej->ek", spread, moments.cross))
    return mean, spread, sd.shape[1] - jnp.sum(inverse**2, axis=(1, 2))


def _regressions(
    basis: Array,
    design: Callable[[Array], Design],
    outcomes: Errors,
    means: ByEquation,
    weights: Errors,
    equations: Equations,
) -> Regressions:
    def moments(equation: Int[Array, ""]) -> CrossProducts:
        own = design(equation)
        weighted = own.T * weights[None, :, equation]
        surprises = outcomes[:, equation] - own @ means[equation]
        return CrossProducts(weighted @ own, weighted @ surprises)  # type: ignore[arg-type]

    sd = _mean(weights, equations.usable).clip(_NO_VARIANCE) ** -0.5
    return Regressions(basis, jax.lax.map(moments, jnp.arange(len(means))), means, sd)


def _own_gaps(dynamics: Dynamics, path: Filtered, column: Int[Array, ""]) -> Design:
    earlier = np.maximum(np.arange(len(path.values))[:, None] - 1 - np.arange(dynamics.lags), 0)
    limit = dynamics.own_limits[column]
    return jnp.clip(path.values[:, column][earlier] - path.trend[:, column, None], -limit, limit)


def _prior_means(
    dynamics: Dynamics, design: Callable[[Array], Design], outcomes: Errors, equations: Equations
) -> ByEquation:
    """Each series is an AR(1), and each of a spread's rates closes half of what the spread does."""

    def slope(equation: Int[Array, ""]) -> Float[Array, ""]:
        lag = design(equation)[:, 0] * equations.usable[:, equation]
        return jnp.clip(lag @ outcomes[:, equation] / (lag @ lag).clip(_NO_VARIANCE), -1, 1)

    slopes = jax.lax.map(slope, jnp.arange(len(equations.columns)))
    closing = 1 - dynamics.coefficients[dynamics.spreads, 0]
    effects = jnp.abs(dynamics.now).T @ (dynamics.derived[:, None] == dynamics.spreads[None])
    pulls = (jnp.abs(dynamics.pulls) / jnp.where(effects > 0, effects, 1)) @ closing / 2
    means = jnp.zeros_like(dynamics.coefficients[equations.columns])
    return means.at[:, 0].set(slopes).at[:, dynamics.lags].set(-pulls[equations.columns])


def _basis(averaged: Float[Array, "rows averages series"], rank: int, size: int) -> Array:
    """Each average of `rank` factors, and then the leading components of all the averages.

    Each of the two blocks has a total variance of one. Rows of zeros do not count.
    """
    rows, count, series = averaged.shape
    vectors, variances = _components(averaged[:, 0], rank)
    factors = vectors / jnp.sqrt(variances.clip(_NO_VARIANCE * variances[0]))[None]
    factors = jnp.einsum("ab,nr->anbr", jnp.eye(count), factors).reshape(count, series, -1)
    room = _components(averaged.reshape(rows, -1), size - count * rank)[0]
    used = jnp.any(averaged != 0, axis=(1, 2)).sum().clip(1)

    def normalised(block: Array) -> Array:
        variance = jnp.sum(jnp.tensordot(averaged, block, 2) ** 2) / used
        return jnp.nan_to_num(block / jnp.sqrt(variance), posinf=0, neginf=0)

    room = room.reshape(count, series, room.shape[1])
    return jnp.concatenate([normalised(factors), normalised(room)], 2)


def _components(values: ByRow, count: int) -> tuple[Float[Array, "series count"], Array]:
    """Leading eigenvectors, by the smaller of the two products. Those without variance are zero."""
    if not count:
        return jnp.zeros((values.shape[1], 0)), jnp.zeros(0)
    is_wide = values.shape[1] > len(values)
    product = values @ values.T if is_wide else values.T @ values
    variances, vectors = kalman.one_by_one(_EIGEN, product)
    variances = variances[::-1][:count]
    vectors = vectors[:, ::-1][:, :count]
    is_real = variances > _NO_VARIANCE * variances[0]
    if is_wide:
        vectors = values.T @ vectors / jnp.sqrt(jnp.where(is_real, variances, 1))[None]
    # A sign is arbitrary, and would otherwise decide which way each seeded draw goes.
    signs = jnp.where(jnp.sum(vectors**3, axis=0) < 0, -1, 1)
    more = 0, count - len(variances)
    return jnp.pad(vectors * (is_real * signs)[None], ((0, 0), more)), jnp.pad(variances, more)


def _eigen(matrix: Array) -> list[Array]:
    return list(jnp.linalg.eigh(matrix))


_EIGEN = kalman.Routine(_eigen)


def _ridge(design: Design, outcome: Array, weights: Array, sd: Array) -> Array:
    scaled = design * sd[None]
    weighted = scaled.T * weights[None]
    gram = weighted @ scaled + jnp.eye(len(sd))
    return sd * kalman.solve(gram, (weighted @ outcome)[:, None])[:, 0]


def _weights(errors: Errors, usable: Bool[Array, "rows equations"], constants: Constants) -> Errors:
    """One over each variance, which is the smoothed one times the Student t factor."""
    squares = jnp.where(usable, errors**2, jnp.nan)
    variances = smoothed_variances(squares, constants)
    return jnp.where(usable, 1 / (variances * constants.tails.weight(squares / variances)), 0)


def smoothed_variances(squares: Errors, constants: Constants) -> Errors:
    """The mean of a GARCH filter that runs forwards and of one that runs backwards."""
    level = typical_square(squares, constants.limit)

    def step(memory: Volatility, own: Array) -> tuple[Volatility, Any]:
        return constants.volatility.step(memory, own + constants.least * levels), memory.variance

    levels = jnp.stack([level, level])
    both = jax.lax.scan(step, Volatility(levels, levels), jnp.stack([squares, squares[::-1]], 1))[1]
    return (both[:, 0] + both[::-1, 1]) / 2


def typical_square(squares: Errors, limit: float) -> Float[Array, " equations"]:
    """Their mean, with each capped at `limit` squared times that mean. NaN does not count."""
    is_seen = ~jnp.isnan(squares)
    squares = jnp.nan_to_num(squares)

    def capped(_: int, level: Array) -> Array:
        return _mean(jnp.minimum(squares, limit**2 * level[None]), is_seen)

    level = jax.lax.fori_loop(0, 8, capped, _mean(jnp.sqrt(squares), is_seen) ** 2)
    # A series without residuals has the variance that it was scaled to.
    return jnp.where(is_seen.any(0), level.clip(_NO_VARIANCE), 1)


def _mean(values: Array, usable: Array) -> Array:
    return jnp.sum(jnp.where(usable, values, 0), axis=0) / usable.sum(0).clip(1)
