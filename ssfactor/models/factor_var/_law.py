"""The joint law of the recent missing cells and of the future ones, given all the data.

The filter's path has the shocks v. Any other path is that one plus `responses(u - v)`, for its own
shocks u ~ (0, Σ). In the recent rows, let B hold the residuals that a unit change in each missing
cell leaves. The paths that keep every seen value are those with u - v = B'x, and the projection

    Π = B' (B Σ⁻¹ B')⁻¹ B Σ⁻¹

gives the likeliest of them, -Π v, and the error of that estimate, Π u. This is the Kalman
smoother from a known state, in a form whose cost does not grow with the 12 lags of every series.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ssfactor import kalman
from ssfactor.compiling import jit
from ssfactor.kalman.conditioning import Condition, LinearLaw
from ssfactor.models.factor_var._dynamics import ByRow, Calendar, Dynamics, State
from ssfactor.models.factor_var._estimate import Estimate
from ssfactor.models.factor_var._filter import Filtered, Shocks
from ssfactor.noise._garch import Volatility

COEFFICIENT_DRAWS = 100  # which the paths share, in pairs of opposite signs

_EXACT = 1e-4  # the sd of an identity's error, in the scale of its series


class Inputs(NamedTuple):
    shocks: ByRow
    conditions: tuple[Float[Array, " sums"], ...]


class Recent(NamedTuple):
    """The rows of a law, of which the first `past` are in the sample.

    Attributes:
        unknown: The missing cells in those, as positions in a flat array. -1 fills up the shape.
    """

    past: int
    calendar: Calendar
    unknown: Int[np.ndarray, " missing"]


class VARLaw(LinearLaw):
    """Moments and conditions take the coefficients as known, and the variances at their means.

    Attributes:
        sizes: One for a cell that is uncertain, and zero for the others.
        effects, gain: The two factors of Π.
        root: Of the shocks' correlation. With fewer columns, only those shocks have a variance.
    """

    mean: ByRow
    flat: None
    sizes: ByRow
    conditions: tuple[Condition, ...]
    dynamics: Dynamics
    calendar: Calendar
    sd: ByRow
    root: Float[Array | np.ndarray, "series shocks"]
    effects: Float[Array, "missing past series"]
    gain: Float[Array, "missing past series"]
    unknown: Int[Array, " missing"]

    @property
    def width(self) -> int:
        return self.mean.shape[1] * self.dynamics.coefficients.shape[1]

    def driven_by(self, root: Float[np.ndarray, "series shocks"]) -> Self:
        """The law in which only these shocks, after the sample, can meet further conditions."""
        is_future = np.arange(len(self.mean)) >= self.gain.shape[1]
        return dataclasses.replace(self, root=root, sd=self.sd * is_future[:, None])

    def projected(self, shocks: ByRow) -> ByRow:
        past = self.gain.shape[1]
        recent = jnp.tensordot(jnp.tensordot(self.gain, shocks[:past], 2), self.effects, 1)
        return jnp.vstack([recent, shocks[past:]])

    def data_weights(self, weights: ByRow, whole: Calendar, first: Array) -> tuple[ByRow, tuple]:
        """The slopes of a sum's mean on the values in the rows of `whole`, and on conditions."""

        def mean(values: ByRow, conditions: tuple[Array, ...]) -> ByRow:
            def recent(array: ByRow) -> ByRow:
                return jax.lax.dynamic_slice_in_dim(array, first, len(self.mean))

            shocks = -recent(self.dynamics.residuals(values, whole))
            return self._conditioned(recent(values) + self._errors(shocks), conditions)

        values = jnp.zeros(whole.is_due.shape, weights.dtype)
        return jax.vjp(mean, values, self._zeros().conditions)[1](weights)

    def _errors(self, shocks: ByRow) -> ByRow:
        return self.sizes * self.dynamics.responses(self.projected(shocks), self.calendar)

    def _map(self, inputs: Inputs) -> ByRow:
        return self._conditioned(self._errors(inputs.shocks), inputs.conditions)

    def _covariance(self, weights: ByRow) -> ByRow:
        slopes = jax.vjp(self._map, self._zeros())[1](weights)[0]
        shocks = self.sd * ((self.sd * slopes.shocks) @ self.root @ self.root.T)
        pairs = zip(self.conditions, slopes.conditions, strict=True)
        return self._map(Inputs(shocks, tuple(own.variances * x for own, x in pairs)))

    def _zeros(self) -> Inputs:
        noise = tuple(jnp.zeros_like(own.variances) for own in self.conditions)
        return Inputs(jnp.zeros_like(self.mean), noise)


@jit
def law_of(dynamics: Dynamics, law: Shocks, path: Filtered, rows: Recent) -> VARLaw:
    """`path` holds the law's rows alone."""
    past = rows.past
    calendar = rows.calendar
    linear = dynamics.linear(path.volatility.variance[past])
    count, series = path.values.shape
    early = jax.tree.map(lambda array: array[:past], calendar)
    is_derived = jnp.zeros(series, bool).at[dynamics.derived].set(True)[None]
    has_more = (np.arange(count) >= past)[:, None] | ~dynamics.is_regressor[None]
    sd = jnp.sqrt(path.volatility.variance * path.scale[:, None] ** 2 + has_more * path.aftershocks)

    units = (rows.unknown[:, None] == np.arange(past * series)[None]).astype(sd.dtype)
    effects = jax.vmap(linear.residuals, (0, None))(units.reshape(-1, past, series), early)
    over_sd = (early.is_due / jnp.where(is_derived, _EXACT, sd[:past]))[None]
    weighted = (over_sd * ((over_sd * effects) @ law.precision)).reshape(len(units), -1)
    precision = weighted @ effects.reshape(len(units), -1).T + jnp.diag(1.0 * (rows.unknown < 0))
    gain = kalman.solve(precision, weighted).reshape(effects.shape)

    sizes = jnp.vstack([units.sum(0).reshape(past, series), jnp.ones((count - past, series))])
    root = kalman.cholesky(law.correlation)
    found = VARLaw(
        mean=path.values,
        flat=None,
        sizes=sizes,
        conditions=(),
        dynamics=linear,
        calendar=calendar,
        sd=sd * ~is_derived,
        root=root,
        effects=effects,
        gain=gain,
        unknown=jnp.asarray(rows.unknown),
    )
    return dataclasses.replace(found, mean=path.values - found._errors(path.shocks))


def coefficient_errors(
    roots: Float[Array | np.ndarray, "series regressors regressors"], key: PRNGKeyArray, draws: int
) -> Float[Array, "draws series regressors"]:
    """Draws of the coefficients from their posterior, less its mean, in pairs of opposite signs."""
    normals = jax.random.normal(key, (*roots.shape[:2], -(-draws // 2)), roots.dtype)
    errors = jnp.moveaxis(roots @ normals, 2, 0)
    return jnp.stack([errors, -errors], 1).reshape(-1, *roots.shape[:2])[:draws]


@jit
def path_errors(
    law: VARLaw, found: Estimate, path: Filtered, seed: Int[np.ndarray, ""], pairs: int
) -> Float[Array, "groups 2*pairs rows series"]:
    """Paths less the law's mean. Each group has its own coefficients, and each pair its variances.

    The random numbers of a row depend on its distance from the sample's end, and not on the law's
    other rows. `path` begins with the lags of the first row.
    """
    of_coefficients, of_shocks = jax.random.split(jax.random.key(seed))
    depth = law.dynamics.depth
    past = law.gain.shape[1]
    regressors = jax.vmap(
        lambda row: found.dynamics.regressors(path.state(row, depth), path.believed[row])
    )(depth + np.arange(past))
    volatility = jax.tree.map(lambda rows: rows[depth + past], path.volatility)
    more = path.aftershocks[depth + past :]
    later = jax.tree.map(lambda rows: rows[past:], law.calendar)
    state = path.state(depth + past, depth)
    smoothing = law.mean[:past] - path.values[depth : depth + past]

    def simulated(dynamics: Dynamics, shocks: ByRow) -> ByRow:
        """The recent rows' errors, and then the values that the model goes on to."""
        cells = jnp.tensordot(law.gain, shocks[:past], 2)
        recent = jnp.zeros(smoothing.size, cells.dtype).at[law.unknown].add(cells)
        recent = recent.reshape(smoothing.shape)
        moves = jnp.pad((smoothing + recent)[::-1], ((0, depth), (0, 0)))[:depth]
        believed = jnp.asarray(state.believed) + moves if len(dynamics.slow) else None
        first = State(state.values + moves, believed, state.trend)
        return jnp.vstack([recent, dynamics.responses(shocks[past:], later, first)])

    centre = simulated(found.dynamics, jnp.zeros_like(law.mean))

    def group(inputs: tuple[Int[Array, ""], Array]) -> Array:
        number, errors = inputs
        dynamics = found.dynamics.replace(coefficients=found.dynamics.coefficients + errors)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(
            of_shocks, number + COEFFICIENT_DRAWS * np.arange(pairs)
        )
        shocks = jax.vmap(lambda key: _shocks(law, found, volatility, more, key))(keys)
        shocks = jnp.stack([shocks, -shocks], 1).reshape(2 * pairs, *law.mean.shape)
        shocks = shocks.at[:, :past].add(jnp.einsum("tek,ek->te", regressors, errors)[None])
        return jax.vmap(simulated, (None, 0))(dynamics, shocks) - centre[None]

    drawn = coefficient_errors(found.roots, of_coefficients, COEFFICIENT_DRAWS)
    return jax.lax.map(group, (jnp.arange(COEFFICIENT_DRAWS), drawn))


def _shocks(
    law: VARLaw, found: Estimate, volatility: Volatility, aftershocks: ByRow, key: PRNGKeyArray
) -> ByRow:
    """Student t in each row. After the sample, each shock moves the next one's variance."""
    past, series = law.gain.shape[1:]
    constants = found.constants
    distances = (np.arange(len(law.mean)) - past) % 2**31
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, distances)
    freedom = round(constants.freedom)
    normals = jax.vmap(lambda own: jax.random.normal(own, (series + freedom,), law.sd.dtype))(keys)
    tails = (freedom - 2) / jnp.sum(normals[:, series:] ** 2, axis=1, keepdims=True)
    sizes = jnp.sqrt(tails) * (normals[:, :series] @ law.root.T)
    has_shock: Bool[Array, "rows series"] = law.calendar.is_due & (law.sd > 0)

    def step(memory: Volatility, row: tuple[Array, Array]) -> tuple[Volatility, Any]:
        size, counts = row
        squares = memory.variance * size**2 + constants.least * found.shocks.variances
        return constants.volatility.step(
            memory, jnp.where(counts, squares, jnp.nan)
        ), memory.variance

    variances = jax.lax.scan(step, volatility, (sizes[past:], has_shock[past:]))[1]
    ahead = has_shock[past:] * jnp.sqrt(variances + aftershocks) * sizes[past:]
    return jnp.vstack([law.sd[:past] * sizes[:past], ahead])
