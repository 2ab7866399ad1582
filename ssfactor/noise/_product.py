"""Laws whose variances multiply, such as stochastic volatility with outliers."""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, PyTree

from ssfactor.errors import InputError
from ssfactor.estimation.priors import Prior
from ssfactor.noise._independent import Gaussian
from ssfactor.noise._law import ByPeriod, Setting
from ssfactor.noise._mixture import ByComponent, Mixture
from ssfactor.noise._noise import Noise
from ssfactor.noise._unknowns import Params, Scalar


class Product(Noise):
    """What `a * b` gives. Its memory is a tuple of theirs."""

    laws: tuple[Noise, ...]

    def __check_init__(self) -> None:
        names = [name for law in self.laws for name in law.ranges]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"Two of these laws have a {name}. Multiply one law for the volatility by one "
                    "for the tails."
                )

    @property
    def factors(self) -> tuple[Noise, ...]:
        return self.laws

    def at(self, **params: Setting) -> Self:
        for name in params.keys() - {name for law in self.laws for name in law.ranges}:
            raise InputError(f"None of these laws has a parameter {name!r}.")
        each = (
            law.at(**{name: x for name, x in params.items() if name in law.ranges})
            for law in self.laws
        )
        return type(self)(tuple(each))

    def init(self) -> PyTree:
        return tuple(law.init() for law in self.laws)

    def mixture(self, memory: PyTree) -> Mixture:
        def both(first: Mixture, second: Mixture) -> Mixture:
            return Mixture(
                jnp.ravel(first.variances[:, None] * second.variances[None]),
                jnp.ravel(first.log_weights[:, None] + second.log_weights[None]),
            )

        return functools.reduce(both, self._mixtures(memory))

    def step(self, memory: PyTree, square: Scalar, weights: ByComponent) -> PyTree:
        table = weights.reshape([len(own.variances) for own in self._mixtures(memory)])
        margins = (
            jnp.moveaxis(table, i, 0).reshape(n, -1).sum(1) for i, n in enumerate(table.shape)
        )
        return tuple(
            law.step(own, square, margin)
            for law, own, margin in zip(self.laws, memory, margins, strict=True)
        )

    def sample(self, key: PRNGKeyArray, memory: PyTree) -> tuple[Scalar, PyTree]:
        keys = jax.random.split(key, len(self.laws))
        each = (law.sample(*own) for law, *own in zip(self.laws, keys, memory, strict=True))
        variances, memories = zip(*each, strict=True)
        return jnp.prod(jnp.array(variances)), memories

    def redraw(
        self, key: PRNGKeyArray, params: Params, variances: ByPeriod, errors: ByPeriod, others: Any
    ) -> tuple[Params, ByPeriod]:
        raise InputError("A product has a path for each of its laws. Use `draw`.")

    def _remembering(self, parts: tuple[ByPeriod, ...], errors: ByPeriod) -> PyTree:
        return tuple(law.remembering(x, errors) for law, x in zip(self.laws, parts, strict=True))

    def _mixtures(self, memory: PyTree) -> list[Mixture]:
        return [law.mixture(own) for law, own in zip(self.laws, memory, strict=True)]


def with_scale(noise: Noise, prior: Prior) -> Noise:
    """The noise with a scale that is estimated, unless it has been given one."""
    for law in noise.factors:
        if "scale" in law.ranges:
            return noise.at(scale=prior) if law.scale is None else noise  # type: ignore[attr-defined]
    return Gaussian(prior) * noise
