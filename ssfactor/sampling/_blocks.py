"""Blocks of a Gibbs sweep. Each is a pure function that leaves its conditional law as it is."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree

from ssfactor import kalman
from ssfactor.errors import InputError
from ssfactor.estimation.priors import InverseGamma, Normal

LogDensity = Callable[[PyTree], Float[Array, ""]]

_MOVING_AVERAGE_STEPS = 5


def as_floats(values: Any) -> Float[Array, "..."]:
    """An array, a table or a traced value, with NaN in place of any mask."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    return jnp.asarray(values, float)


def slice_step(
    key: PRNGKeyArray,
    log_density: LogDensity,
    current: PyTree,
    width: Float[ArrayLike, "..."] = 2.0,
) -> PyTree:
    """BlackJAX's slice sampler (Neal, 2003) on each entry in turn. It needs no tuning.

    Args:
        key: A JAX random key.
        log_density: Of the entries, up to a constant.
        current: A pytree of them.
        width: The farthest that an entry can move; one number, or one for each. Twice as wide a
            range costs one more evaluation.
    """
    from blackjax.mcmc import slice as slicing

    def placed(key: PRNGKeyArray, _: Any, width: Array, __: int) -> tuple[Array, Array, int, Any]:
        """An interval that is not stepped out, and so spares two evaluations or more."""
        left = -width * jax.random.uniform(key)
        return left, left + width, 0, lambda _: True

    kernel = slicing.build_coordinate_kernel(
        placed, coordinate_order=slicing.fixed_order, initial_widths=width
    )
    return kernel(key, slicing.init(current, log_density), log_density)[0].position


def metropolis_step(
    key: PRNGKeyArray,
    log_density: LogDensity,
    current: PyTree,
    sd: Float[ArrayLike, "..."],
    steps: int = 1,
) -> PyTree:
    """BlackJAX's random-walk Metropolis sampler on all entries at once.

    Args:
        key: A JAX random key.
        log_density: Of the entries, up to a constant.
        current: A pytree of them.
        sd: Of the normal steps; one number, or one for each entry.
        steps: The number of proposals.
    """
    import blackjax

    sampler = blackjax.additive_step_random_walk.normal_random_walk(log_density, jnp.asarray(sd))
    last = jax.lax.scan(
        lambda state, own: (sampler.step(own, state)[0], None),
        sampler.init(current),
        jax.random.split(key, steps),
    )[0]
    return last.position


def draw_variance(
    key: PRNGKeyArray, errors: Float[ArrayLike, "periods *series"], prior: InverseGamma
) -> Float[Array, " *series"]:
    """The variance of each column of normal errors with a mean of zero.

    Args:
        key: A JAX random key.
        errors: By period, with NaN where missing.
        prior: Of each variance.
    """
    if not isinstance(prior, InverseGamma):
        raise InputError("This block needs an InverseGamma prior. For another, use `slice_step`.")
    errors = as_floats(errors)
    shape = prior.shape + jnp.sum(~jnp.isnan(errors), axis=0) / 2
    return (prior.scale + jnp.nansum(errors**2, axis=0) / 2) / jax.random.gamma(key, shape)


def draw_coefficients(
    key: PRNGKeyArray,
    values: Float[ArrayLike, " periods"],
    regressors: Float[ArrayLike, "periods coefficients"],
    variances: Float[ArrayLike, " #periods"],
    prior: Normal,
) -> Float[Array, " coefficients"]:
    """The coefficients of a regression with independent normal errors.

    Args:
        key: A JAX random key.
        values: By period, with NaN where missing.
        regressors: A column for each coefficient.
        variances: Of the errors; one number, or one for each period.
        prior: Of each coefficient.
    """
    if not isinstance(prior, Normal):
        raise InputError("This block needs a Normal prior. For another, use `slice_step`.")
    values = as_floats(values)
    regressors = as_floats(regressors)
    is_seen = ~jnp.isnan(values)
    regressors = jnp.where(is_seen[:, None], regressors, 0)
    weighted = regressors * jnp.where(is_seen, 1 / as_floats(variances), 0)[:, None]
    precision = jnp.broadcast_to(1 / jnp.square(prior.sd), regressors.shape[1:])
    root = kalman.cholesky(weighted.T @ regressors + jnp.diag(precision))
    inverse = kalman.solve_lower(root, jnp.eye(len(root)))
    pull = weighted.T @ jnp.where(is_seen, values, 0) + precision * prior.mean
    return inverse.T @ (inverse @ pull + jax.random.normal(key, pull.shape))


def draw_moving_average(
    key: PRNGKeyArray,
    current: Float[Array, " lags"],
    shocks: Float[Array, " periods"],
    earlier: Float[Array, " lags"],
    variances: Float[ArrayLike, " #periods"],
    prior: Normal,
) -> tuple[Float[Array, " lags"], Float[Array, " periods"]]:
    """Invertible coefficients of u[t] = e[t] + θ[0] e[t-1] + θ[1] e[t-2] + ..., given u.

    Args:
        key: A JAX random key.
        current: θ so far.
        shocks: e so far, from which u follows.
        earlier: The shocks before those, the latest first. They stay as they are.
        variances: Of the shocks; one number, or one for each period.
        prior: Of each coefficient.

    Returns:
        The new θ, and the shocks with which it gives the same u.
    """
    whole = jnp.concatenate([earlier[::-1], shocks])
    sums = jnp.convolve(whole, jnp.append(1.0, current), "valid", precision="highest")

    def implied(coefficients: Array) -> Array:
        def period(lags: Array, value: Array) -> tuple[Array, Array]:
            shock = value - jnp.sum(coefficients * lags)
            return jnp.append(shock, lags[:-1]), shock

        return jax.lax.scan(period, whole[: len(earlier)][::-1], sums)[1]

    def log_density(coefficients: Array) -> Array:
        fit = -jnp.sum(implied(coefficients) ** 2 / variances) / 2
        total = fit + prior.log_density(coefficients).sum()
        return jnp.where(_is_invertible(coefficients), total, -jnp.inf)

    # A coefficient's sd is at most one over the root of the periods, and less near a unit root.
    sd = 1.5 / np.sqrt(len(shocks) * len(current))
    drawn = metropolis_step(key, log_density, current, sd, _MOVING_AVERAGE_STEPS)
    return drawn, implied(drawn)


def _is_invertible(coefficients: Float[Array, " lags"]) -> Bool[Array, ""]:
    """Whether Levinson's recursion, run backwards, finds every reflection smaller than one."""
    is_inside = jnp.asarray(True)
    while len(coefficients):
        last = coefficients[-1]
        rest = coefficients[:-1]
        is_inside &= jnp.abs(last) < 1
        coefficients = (rest - last * rest[::-1]) / (1 - last**2)
    return is_inside
