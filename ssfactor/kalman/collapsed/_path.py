"""The path for many series and few states: collapse, filter, and differentiate by smoothing."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from ssfactor.kalman import _correlated, univariate
from ssfactor.kalman._numerics import diagonal, matvec, shifted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded, covariance_error, with_noise
from ssfactor.kalman._results import Filtered, Smoothed, obs_disturbances, signal_var
from ssfactor.kalman._system import Initial, StateSpace
from ssfactor.kalman.collapsed import _adjoint
from ssfactor.kalman.collapsed._collapse import (
    Collapsed,
    Remainder,
    collapse,
    is_collapsible,
    needs_check,
)
from ssfactor.kalman.collapsed._update import Conditioned, Evidence, Update, predict
from ssfactor.kalman.univariate._smoother import state_disturbances


class CollapsedPath(NamedTuple):
    """The collapsed path, given a way to run through time."""

    forward: Callable[[Collapsed], Update]
    backward: Callable[[Collapsed, Conditioned], Evidence]

    def loglik(self, system: StateSpace, data: Observations) -> Rounded[Array]:
        if system.initial.has_diffuse or system.obs_cov is not None or needs_check(system):
            data = data.masked()
        if system.initial.has_diffuse:
            return self._diffuse_loglik(system, data)
        if system.obs_cov is not None:
            definite = _correlated.is_definite(system)
            return _either(definite, self._whitened_loglik, univariate.loglik, system, data)
        return _checked(self._loglik, univariate.loglik, system, data)

    def kalman_filter(self, system: StateSpace, data: Observations) -> Rounded[Filtered]:
        return _checked(self._filter, univariate.kalman_filter, system, data)

    def kalman_smoother(self, system: StateSpace, data: Observations) -> Rounded[Smoothed]:
        return _checked(self._smoother, univariate.kalman_smoother, system, data)

    def _loglik(self, system: StateSpace, data: Observations) -> Rounded[Array]:
        collapsed, rest = collapse(system, data)
        value, variances = _collapsed_loglik(self, collapsed, data.present)
        return Rounded(
            value + rest.constant.sum(), _error(system, data, collapsed, rest, variances)
        )

    def _whitened_loglik(self, system: StateSpace, data: Observations) -> Rounded[Array]:
        white_system, white_data, jacobian = _correlated.whitened(system, data)
        value, error = self._loglik(white_system, white_data)
        return Rounded(value + jacobian, error + _correlated.whitening_error(system))

    def _diffuse_loglik(self, system: StateSpace, data: Observations) -> Rounded[Array]:
        """The plain filter resolves the diffuse start in the first periods, then hands over."""
        head = system.n_states + 1
        states = system.n_states
        if data.n_periods <= head:
            return univariate.loglik(system, data)
        opening = _correlated.errors_as_states(system.at(slice(head)))
        run = univariate.forward(opening, data.at(slice(head)))
        mean, cov, root = run.following

        def handed_over(system: StateSpace, data: Observations) -> Rounded[Array]:
            known = Initial.known(mean[:states], cov[:states, :states])
            rest = system.at(slice(head, None)).replace(initial=known)
            value, error = self.loglik(rest, data.at(slice(head, None)))
            error = error + univariate.error_of(opening, data.at(slice(head)), run)
            return Rounded(run.innovations.loglik.sum() + value, error)

        return _either(jnp.all(root == 0), handed_over, univariate.loglik, system, data)

    def _filter(self, system: StateSpace, data: Observations) -> Rounded[Filtered]:
        collapsed, rest = collapse(system, data.at(slice(None)))
        updates = self.forward(collapsed)
        predicted = shifted(collapsed.start, predict(updates.state, collapsed.periods))
        terms = updates.loglik + rest.constant
        result = Filtered(
            terms.sum(), terms, predicted.mean, predicted.cov, updates.state.mean, updates.state.cov
        )
        return Rounded(
            result, _error(system, data, collapsed, rest, _variances(updates), moments=True)
        )

    def _smoother(self, system: StateSpace, data: Observations) -> Rounded[Smoothed]:
        collapsed, rest = collapse(system, data)
        updates = self.forward(collapsed)
        later = self.backward(collapsed, updates.state)
        smoothed = _adjoint.posterior(collapsed, updates, later)
        result = Smoothed(
            updates.loglik.sum() + rest.constant.sum(),
            smoothed.mean,
            smoothed.cov,
            jnp.ones(smoothed.mean.shape, bool),
            *obs_disturbances(system, data, smoothed.mean, signal_var(system.design, smoothed.cov)),
            *state_disturbances(system, *later),
        )
        return Rounded(
            result, _error(system, data, collapsed, rest, _variances(updates), moments=True)
        )


class _Variances(NamedTuple):
    """What the estimate of rounding error needs from a run of the filter."""

    filtered: Float[Array, "periods states"]
    exact: Float[Array, "periods rows"]


def _variances(updates: Update) -> _Variances:
    return _Variances(diagonal(updates.state.cov), updates.exact.variance)


def _error(
    system: StateSpace,
    data: Observations,
    collapsed: Collapsed,
    rest: Remainder,
    variances: _Variances,
    moments: bool = False,
) -> Float[Array, ""]:
    seen = jnp.broadcast_to(collapsed.periods.exact.observed > 0, variances.exact.shape)
    exact = jnp.where(
        jnp.isinf(variances.exact), jnp.where(seen, jnp.inf, 0), 1 / jnp.abs(variances.exact)
    )
    weights = rest.weight.reshape(-1, system.n_series).max(0)
    precision = weights.at[rest.aside].set(exact.max(0))
    if moments:
        precision = with_noise(precision, system.obs_var)
    # Standardised data lie near zero, so spare a pass over them.
    sizes = (
        jnp.ones_like(data.values[0]) if data.moments is not None else jnp.abs(data.values).max(0)
    )
    first = diagonal(collapsed.start.cov)
    error = rest.error + covariance_error(system, first, variances.filtered, precision, sizes)
    return error + _solving_error(system, first, weights.at[rest.aside].set(0))


def _solving_error(
    system: StateSpace, first: Float[Array, " states"], weights: Float[Array, " series"]
) -> Float[Array, ""]:
    """A series far more precise than its signal costs digits in (I + Λ P)⁻¹, and again beside Λ."""
    design, shocks, first, weights = jax.lax.stop_gradient(
        (system.design, diagonal(system.state_cov), first, weights)
    )
    variances = first + shocks.reshape(-1, system.n_states)[0]
    signals = matvec(design**2, variances).reshape(-1, system.n_series).max(0)
    return jnp.finfo(signals.dtype).eps * jnp.max(signals * weights) ** 2 / 16


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _collapsed_loglik(
    path: CollapsedPath, system: Collapsed, present: Any
) -> tuple[Array, _Variances]:
    updates = path.forward(system)
    return _adjoint.where_present(present, updates.loglik).sum(), _variances(updates)


@functools.partial(_collapsed_loglik.defjvp, symbolic_zeros=True)
def _collapsed_loglik_jvp(path: CollapsedPath, primals: Any, tangents: Any) -> Any:
    # A forward rule that is linear in the tangents serves reverse mode and Hessians as well.
    system, present = primals
    updates = path.forward(system)
    moves = [None if isinstance(x, SymbolicZero) else x for x in jax.tree.leaves(tangents[0])]
    value = _adjoint.where_present(present, updates.loglik).sum()
    variances = _variances(updates)

    # The checkpoint leaves the smoother to the backward pass, which a caller may then skip.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def slope(system: Collapsed, updates: Update, present: Any, moves: list[Any]) -> Array:
        own = updates.state._replace(
            evidence=_adjoint.where_present(present, updates.state.evidence)
        )
        gradient = _adjoint.gradient(system, updates, path.backward(system, own), present)
        pairs = zip(jax.tree.leaves(gradient), moves, strict=True)
        return sum((jnp.sum(g * t) for g, t in pairs if t is not None), jnp.zeros((), value.dtype))

    return (value, variances), (
        slope(system, updates, present, moves),
        jax.tree.map(jnp.zeros_like, variances),
    )


def _checked(
    fast: Callable[..., Any], plain: Callable[..., Any], system: StateSpace, data: Observations
) -> Any:
    if system.initial.has_diffuse or system.obs_cov is not None:
        return plain(system, data)
    if needs_check(system):
        return _either(is_collapsible(system), fast, plain, system, data)
    return fast(system, data)


def _either(
    usable: Bool[Array, ""], fast: Callable[..., Any], plain: Callable[..., Any], *args: Any
) -> Any:
    # One decision for a whole batch, or vmap would run both. The checkpoint keeps a gradient
    # from reserving the plain filter's memory when that branch is not taken.
    return jax.lax.cond(eqxi.unvmap_any(~usable), jax.checkpoint(plain), fast, *args)
