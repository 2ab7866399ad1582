"""A model's likelihood as a pure function, and its maximisation."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from ssfactor import kalman
from ssfactor.errors import ConvergenceWarning, InputError
from ssfactor.estimation import Maximum, Status, constrain, maximize
from ssfactor.kalman import Observations, StateSpace

Progress = Callable[[str], object] | None

# The gradient, in units of rough standard errors, below which a fit has converged. What is left
# to gain is about half its square for each parameter.
TOLERANCE = 1e-4
_SEARCH_WIDTH = 2.0  # of CMA-ES's first generation, in the same units


class Structure(eqx.Module):
    """A map from constrained parameters to a system. Its arrays are the fixed inputs."""

    def __call__(self, params: PyTree) -> StateSpace:
        raise NotImplementedError

    def loglik(self, params: PyTree, data: Observations) -> Float[Array, ""]:
        return kalman.loglik(self.filtered(params), data)

    def filtered(self, params: PyTree) -> StateSpace:
        """A system with the same likelihood, if a cheaper one exists for these data."""
        return self(params)

    def held(self, raw: PyTree) -> PyTree:
        """Marks the entries of the parameters that have no effect."""
        return None

    def for_data(self, y: Float[np.ndarray, "periods series"]) -> Self:
        """The structure for other periods of the same series."""
        return self

    def reported(self, params: PyTree) -> dict[str, Array]:
        """The parameters as a user reads them: each free quantity once."""
        raise NotImplementedError


class Likelihood(eqx.Module):
    """The log-likelihood as a pure function of one unconstrained pytree, shaped like `start`.

    It follows the caller's precision, so call it inside `jax.enable_x64()`.
    """

    structure: Any  # a Structure
    data: Observations
    start: PyTree

    # `jax.jit(likelihood)` hashes its argument, which arrays do not allow.
    __hash__ = object.__hash__
    __eq__ = object.__eq__  # type: ignore[assignment]

    def __call__(self, params: PyTree) -> Float[Array, ""]:
        kalman.warn_if_cut(self.data)
        return _loglik(self.structure, params, self.data)

    def system(self, params: PyTree) -> StateSpace:
        """The state-space system at these parameters."""
        return _system(self.structure, params)

    def method(self, params: PyTree) -> str:
        """The path of the Kalman filter that an evaluation takes."""
        with jax.enable_x64():
            return kalman.choose_method(
                jax.eval_shape(lambda: self.structure.filtered(constrain(params)))
            )

    @property
    def y(self) -> Float[np.ndarray, "periods series"]:
        """The data as the system sees them, with NaN where missing."""
        values, observed = np.asarray(self.data.values), self.data.observed
        return values if observed is None else np.where(np.asarray(observed) > 0, values, np.nan)


@eqx.filter_jit
def _loglik(structure: Structure, params: PyTree, data: Observations) -> Float[Array, ""]:
    return structure.loglik(constrain(params), data)


@eqx.filter_jit
def _system(structure: Structure, params: PyTree) -> StateSpace:
    return structure(constrain(params))


class Problem(NamedTuple):
    """A likelihood, with what the model knows about its shape."""

    likelihood: Likelihood
    scale: PyTree  # rough standard errors of the unconstrained parameters
    hard: PyTree  # the parameters whose moment estimates may be poor, which CMA-ES explores
    generations: int = 30

    def require_same_shapes(self, earlier: Maximum) -> None:
        if _shapes(earlier.raw) != _shapes(self.likelihood.start):
            raise InputError("`start` must be a fit of the same model to the same series.")

    def solve(
        self, earlier: Maximum | None, seed: int, max_iterations: int, progress: Progress
    ) -> Maximum:
        """Search, then climb; or climb straight from an earlier maximum."""
        start = self.likelihood.start
        if earlier is not None:
            self.require_same_shapes(earlier)
        with jax.enable_x64():
            maximum = maximize(
                dataclasses.replace(self.likelihood, start=None),
                start if earlier is None else earlier,
                fixed=self.likelihood.structure.held(start),
                search=self.hard if earlier is None else False,
                search_step=jax.tree.map(lambda scale: _SEARCH_WIDTH * scale, self.scale),
                generations=self.generations,
                scale=self.scale,
                tolerance=TOLERANCE,
                seed=seed,
                max_iterations=max_iterations,
                progress=progress,
            )
        if not np.isfinite(maximum.value):
            raise InputError(
                "The likelihood is not finite at the starting values or anywhere near them. "
                "Look for series that are exact combinations of others."
            )
        return maximum


def warn_unless_converged(status: Status, cause: str = "") -> None:
    if status is not Status.CONVERGED:
        warnings.warn(
            f"The fit did not converge. {status.message} {cause}".strip(),
            ConvergenceWarning,
            stacklevel=4,
        )


def _shapes(params: PyTree) -> Any:
    leaves, tree = jax.tree.flatten(params)
    return tree, [np.shape(leaf) for leaf in leaves]
