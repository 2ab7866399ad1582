"""What a law of the loadings returns: a small system for each loading, or one for each regime."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ssfactor.kalman.step import Update


class Reaction(NamedTuple):
    """What a period's prediction error does to the next period's states.

    The states run over the loadings, with each one's own states together.

    Attributes:
        shift: Added to their mean; by default nothing.
        shock_cov: Added to the covariance of their shocks; by default nothing.
        memory: Any pytree, for the next period's call.
    """

    shift: Float[Array, " states"] | None = None
    shock_cov: Float[Array, "states states"] | None = None
    memory: PyTree = None


class Feedback(NamedTuple):
    """How past prediction errors move the loadings.

    Attributes:
        react: Called in each period with the `Update` of the filter's step and the memory. A
            missing value has an error and a score of zero.
        memory: That of the first period.
        freedom: If given, the prediction errors are Student t with these degrees of freedom, above
            2, and the variance that the step gives.
    """

    react: Callable[[Update, PyTree], Reaction]
    memory: PyTree = None
    freedom: Any = None


class LoadingProcess(eqx.Module):
    """A small state-space system for each loading, independent of the others.

        loading[t] = intercept + readout @ state[t],   state[t+1] = transition @ state[t] + shock

    Its first state starts as the model's `first_loadings` says. An array that differs between the
    loadings has a leading axis of them, and one that varies over time has an axis of periods before
    that. Either leading axis may have length one.

    Attributes:
        transition: `size` by `size`; None for the identity.
        shock_cov: Likewise; None for no shocks.
        readout: Of length `size`; by default, the loading is the first state.
        first_cov: The covariance that the other states start with; by default zero.
        diffuse: The positions of other states that start diffuse.
        intercept: A number; by default zero.
        known_start: Whether the first state too starts at zero, with `first_cov` alone. Then
            `LoadingProcess(intercept=values, known_start=True)` is a loading of those values.
        penalty: Taken from the log-likelihood that is maximised, such as minus a log prior. In a
            factor model each series pays it.
        feedback: For loadings that depend on past prediction errors.
    """

    transition: Any = None
    shock_cov: Any = None
    readout: Any = None
    first_cov: Any = None
    diffuse: tuple[int, ...] = eqx.field(static=True, default=(), converter=tuple)
    intercept: Any = None
    known_start: bool = eqx.field(static=True, default=False)
    penalty: Any = None
    feedback: Feedback | None = None


class LoadingRegimes(NamedTuple):
    """Loadings whose process switches by a Markov chain, which all of a series' loadings share.

    If no process has an uncertain state, Hamilton's filter gives the exact likelihood. Otherwise
    Kim's gives an approximation.

    Attributes:
        processes: One for each regime, all of one size. Their penalties add up.
        transition, first: As for `ssfactor.regimes.kim_filter`.
    """

    processes: Sequence[LoadingProcess]
    transition: Any
    first: Any = None


Law = LoadingProcess | LoadingRegimes


def processes_of(law: Law) -> Sequence[LoadingProcess]:
    return law.processes if isinstance(law, LoadingRegimes) else [law]


def penalty_of(law: Law) -> Float[Array, ""] | float:
    return sum((x.penalty for x in processes_of(law) if x.penalty is not None), 0.0)


def is_certain(process: LoadingProcess) -> bool:
    """Whether its states have no variance of their own."""
    has_variance = process.shock_cov is not None or process.first_cov is not None
    return process.known_start and not has_variance and not process.diffuse


def from_the_loading(process: LoadingProcess) -> LoadingProcess:
    """A checked process with one readout, and the loading itself as its first state.

    If that state starts diffuse, the likelihood is the same. It keeps its digits where a mean and a
    deviation from it are each barely known, as they are near a unit root.
    """
    readout = process.readout
    size = len(process.readout)
    others = readout.at[0].set(0) / jnp.where(readout[0] == 0, jnp.inf, readout[0])
    shift = jnp.zeros((size, size), readout.dtype).at[0].set(others)
    forth = jnp.eye(size, dtype=readout.dtype) + shift
    back = jnp.eye(size, dtype=readout.dtype) - shift

    def between(left: Array, matrices: Any, right: Array) -> Any:
        return None if matrices is None else jnp.einsum("ij,...jk,kl->...il", left, matrices, right)

    return LoadingProcess(
        between(forth, process.transition, back),
        between(forth, process.shock_cov, forth.T),
        readout @ back,
        between(forth, process.first_cov, forth.T),
        process.diffuse,
        process.intercept,
    )
