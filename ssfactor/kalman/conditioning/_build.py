"""A `JointLaw` from a system, its data, and the law of its first state."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssfactor.errors import PrecisionWarning, warn
from ssfactor.kalman import univariate
from ssfactor.kalman._gaps import SerialErrors
from ssfactor.kalman._numerics import diagonal, is_concrete, reciprocal
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import net_values
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman.conditioning._gains import gains_of, smoothed
from ssfactor.kalman.conditioning._law import JointLaw
from ssfactor.kalman.conditioning._linear import without_rounding
from ssfactor.kalman.conditioning._readout import Cells, Readout
from ssfactor.kalman.univariate import Belief

_ROUGH = 1e-4  # the relative error that a variance may have without a warning


def joint_law(
    system: StateSpace,
    first: Belief,
    columns: Observations | None,
    data: Observations,
    series: Int[Array, " series"],
    errors: SerialErrors | None = None,
) -> Rounded[JointLaw]:
    """The law in a run of rows, with the likely rounding error of its means.

    Args:
        system: For those rows: dense, in one precision, and with `obs_var`.
        first: The law of the first row's state, given all earlier data.
        columns: What the system observes, up to the last row with data; None if there are none.
        data: The series in all the rows. Without `errors` they are the columns.
        series: The positions of those whose cells are wanted.
        errors: If the columns are quasi-differences.
    """
    system = system.replace(initial=Initial(), signals=None)
    readout = Readout.of(system, data, series, errors)
    rows = data.n_periods
    dtype = readout.values.dtype
    gains = None
    covs = first.cov[None]
    error = jnp.zeros((), dtype)
    observed = jnp.zeros((0, system.n_series), dtype)
    if columns is not None:
        early = system.at(slice(columns.n_periods))
        run = univariate.forward(early, columns, first)
        gains = gains_of(early, run)
        covs = run.filtered.cov
        error = univariate.error_of(early, columns, run)
        observed = net_values(early, columns)
    drift = 0.0 if system.state_intercept is None else system.state_intercept
    shifts = jnp.broadcast_to(jnp.asarray(drift, dtype), (rows, system.n_states))
    states = smoothed(system, gains, first.mean, shifts, observed)

    sizes, typical, rounding = _scales(
        *jax.lax.stop_gradient((readout, system.state_cov, first.cov, covs))
    )
    law = JointLaw(
        mean=readout.mean(states),
        flat=None,
        sizes=sizes,
        conditions=(),
        typical=typical,
        error=rounding,
        system=system,
        first_cov=first.cov,
        gains=gains,
        readout=readout,
    )
    if first.root is not None:
        law = dataclasses.replace(law, flat=jax.lax.stop_gradient(_unidentified(law, first.root)))
    return Rounded(law, error)


def _scales(
    readout: Readout,
    state_cov: Float[Array, "*rows states states"],
    first_cov: Float[Array, "states states"],
    filtered: Float[Array, "past states states"],
) -> tuple[Cells, Cells, Float[Array, ""]]:
    """A law's `sizes`, `typical` and `error`."""
    eps = jnp.finfo(first_cov.dtype).eps
    rows, _ = readout.values.shape
    shocks = diagonal(state_cov).reshape(-1, len(first_cov)).max(0)
    variances = jnp.abs(diagonal(filtered))

    def bound(own: Float[Array, " states"]) -> Cells:
        return readout.bound(jnp.broadcast_to(jnp.sqrt(jnp.abs(own)), (rows, len(own))))

    sizes = bound(variances[-1] + shocks + eps * diagonal(first_cov)) + jnp.sqrt(readout.variances)
    fresh = readout.variances + readout.variance(jnp.diag(shocks))
    typical = jnp.where(
        (fresh > 0) & ~readout.seen, fresh + jnp.abs(readout.variance(filtered[-1])), 0
    )
    return sizes, typical, eps * _largest_share(bound(variances.max(0)) ** 2, typical)


def around(law: JointLaw, states: Float[Array, "rows states"], is_identified: bool) -> JointLaw:
    """The law with its means from other smoothed states, which have kept more digits.

    What errors in the gains had added to a mean, they add in its square to the variance.
    `is_identified` says that the other smoother left no state open.
    """
    law = dataclasses.replace(law, flat=None) if is_identified else law
    mean = law.readout.mean(states)
    typical = law.typical if law.flat is None else law.typical * ~law.flat.any(0)
    error = law.error + _largest_share(jax.lax.stop_gradient(mean - law.mean) ** 2, typical)
    return dataclasses.replace(law, mean=mean, error=error)


def warn_if_imprecise(law: JointLaw) -> None:
    if is_concrete(law.error) and not np.asarray(law.error) <= _ROUGH:
        warn(
            "The system is so badly conditioned that rounding may have spoilt the variances of "
            "these cells, though not their means. Look for nearly collinear regressors or a huge "
            "first variance; centre or rescale them, or use a diffuse start.",
            PrecisionWarning,
        )


def _largest_share(parts: Cells, wholes: Cells) -> Float[Array, ""]:
    return jnp.where(wholes > 0, parts * reciprocal(wholes, wholes > 0), 0).max(initial=0)


def _unidentified(
    law: JointLaw, root: Float[Array, "states unknown"]
) -> Float[Array, "unknown rows series"]:
    """The cells' slopes on those flat directions of the first state that no value reveals."""
    zeros = law._zeros()
    sizes = jnp.linalg.norm(root, axis=1)

    def error(first: Array) -> Array:
        return smoothed(law.system, law.gains, first, zeros.states, zeros.columns)[0]

    def go_on(flat: Array, varying: dict[str, Array]) -> tuple[Array, Array]:
        transition = law.system.replace(**varying).transition
        terms = jnp.abs(transition) @ jnp.linalg.norm(flat, axis=0)
        return without_rounding(flat @ transition.T, terms), flat

    unseen = without_rounding(jax.vmap(error)(root.T), sizes) * (sizes > 0)[None]
    _, paths = jax.lax.scan(go_on, unseen, law.system.varying(), length=len(law.mean))
    cells = jax.vmap(law.readout.signal, 1)(paths) * ~law.readout.seen[None]
    return without_rounding(cells, law.readout.bound(jnp.linalg.norm(paths, axis=1)))
