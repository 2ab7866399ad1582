"""Standard errors at the maximum of any objective."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from ssfactor.compiling import jit, traced_once
from ssfactor.errors import InputError
from ssfactor.estimation._constraints import constrain
from ssfactor.estimation._flat import FlatObjective, Layout, flatten
from ssfactor.estimation._information import Information, check_covariance
from ssfactor.estimation._stepwise import Evaluator
from ssfactor.estimation._uncertainty import Spread

Terms = Callable[[PyTree], Float[Array, " observations"]]

_AGREEMENT = {"float32": 1e-3, "float64": 1e-8}  # between the objective's value then and now


class ObjectiveErrors:
    """It works in 64 bits whatever the maximum was found in, since it takes differences."""

    def __init__(
        self,
        objective: Any,
        start: PyTree,
        raw: PyTree,
        value: float,
        free: Bool[np.ndarray, " size"],
    ) -> None:
        self._objective = objective
        self._start = start
        self._raw = raw
        self._value = value
        self._free = free

    def spread(self, covariance: str, terms: Terms | None) -> Spread:
        check_covariance(covariance)
        if covariance != "hessian" and terms is None:
            raise InputError(
                f"covariance={covariance!r} needs `terms`: a function of the parameters that gives "
                "each observation's log-likelihood."
            )
        with jax.enable_x64(), traced_once():
            layout = flatten(self._raw)[1]
            by_term = terms and FlatObjective.of(terms, layout)
            return self._information.of(
                lambda points: _values(layout.structure, layout.shapes, points),
                covariance,
                by_term and (lambda point: _terms(by_term, point)),  # type: ignore[arg-type]
            )

    @cached_property
    def _information(self) -> Information:
        point, layout = flatten(self._raw)
        room = _AGREEMENT[point.dtype.name] * max(abs(self._value), 1)
        point = point.astype(float)
        evaluate = Evaluator(FlatObjective.of(self._objective, layout), point).with_gradient
        if not abs((value := evaluate(point)[0]) - self._value) <= room:
            raise InputError(
                f"The objective, or a value that it reads, has changed: it was {self._value:.10g} "
                f"at the maximum, and is now {value:.10g}. Maximise it again."
            )
        return Information(evaluate, self._start, self._raw, self._free)


@jit
def _values(
    structure: Any, shapes: Any, points: Float[Array, "points size"]
) -> Float[Array, "points values"]:
    def one(point: Float[Array, " size"]) -> Float[Array, " values"]:
        leaves = jax.tree.leaves(constrain(Layout(structure, shapes).unflatten(point)))
        return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])

    return jax.lax.map(one, points)


@jit
def _terms(terms: FlatObjective, point: Float[Array, " size"]) -> Float[Array, " observations"]:
    return jnp.ravel(terms.objective(terms.params(point)))
