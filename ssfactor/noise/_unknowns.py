"""The parameters of a law of noise that are estimated: their priors, ranges and draws."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssfactor.errors import InputError
from ssfactor.estimation import Constraint, Interval, Positive
from ssfactor.estimation.priors import Prior
from ssfactor.sampling.gibbs import slice_step

Scalar = Float[Array, ""]
Params = dict[str, Scalar]


class Range(NamedTuple):
    """The values that a parameter may have."""

    lower: float
    upper: float
    closed: tuple[float, ...] = ()  # the bounds that it may be fixed at
    farthest: float = np.inf  # the most that it may be if it is estimated

    def holds(self, value: Any) -> bool:
        is_inside = (self.lower < value) & (value < self.upper)
        return bool(np.all(is_inside | np.isin(value, self.closed)))

    def __str__(self) -> str:
        if np.isinf(self.upper):
            return f"above {self.lower:g}"
        return f"between {self.lower:g} and {self.upper:g}"


class Unknown(NamedTuple):
    """A parameter with a prior, between the narrower of its own bounds and the prior's."""

    prior: Prior
    lower: float
    upper: float

    @classmethod
    def of(cls, prior: Prior, allowed: Range, what: str) -> Self:
        lower = max(prior.bounds[0], allowed.lower)
        upper = min(prior.bounds[1], allowed.upper, allowed.farthest)
        if lower < 0 and np.isinf(upper - lower):
            raise InputError(f"{what} must be positive, or have two bounds.")
        if not lower < upper or np.ndim(prior.median):
            span = allowed._replace(upper=min(allowed.upper, allowed.farthest))
            raise InputError(f"{what} needs one prior with some weight {span}, not {prior!r}.")
        return cls(prior, lower, upper)

    @property
    def typical(self) -> float:
        """The prior's median, unless that is out of range."""
        median = float(self.prior.median)  # type: ignore[arg-type]
        if self.lower < median < self.upper:
            return median
        return self.lower + 1 if np.isinf(self.upper) else (self.lower + self.upper) / 2

    def constraint(self, values: Float[np.ndarray, "*series"]) -> Constraint:
        return (
            Positive(values) if np.isinf(self.upper) else Interval(values, self.lower, self.upper)
        )

    def raw_of(self, value: Scalar) -> Scalar:
        if np.isinf(self.upper):
            return jnp.log(value)
        return jnp.log(value - self.lower) - jnp.log(self.upper - value)

    def at(self, raw: Scalar) -> Constraint:
        return jax.tree.map(lambda _: raw, self.constraint(np.asarray(self.typical)))


def redrawn(
    key: PRNGKeyArray,
    unknowns: Mapping[str, Unknown],
    current: Params,
    loglik: Callable[[Params], Scalar],
) -> Params:
    """The parameters after a slice step on each one's logarithm or logit."""
    if not unknowns:
        return {}

    def values(raw: Params) -> Params:
        return {name: own.at(raw[name]).value for name, own in unknowns.items()}

    def log_density(raw: Params) -> Scalar:
        params = values(raw)
        total = loglik(params)
        for name, own in unknowns.items():
            # A value that has rounded to its bound would have no way back.
            is_inside = (own.lower < params[name]) & (params[name] < own.upper)
            total += own.prior.log_density(params[name]) + own.at(raw[name]).log_jacobian
            total = jnp.where(is_inside, total, -jnp.inf)
        return total

    raw = {name: own.raw_of(current[name]) for name, own in unknowns.items()}
    return values(slice_step(key, log_density, raw))
