"""The package's own `jit`."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_ARRAYS = (jax.Array, np.ndarray, np.generic)


def jit(function: Callable[P, T]) -> Callable[P, T]:
    """Compile for the shapes of the arrays among the arguments, and the values of all else."""

    def flat(arrays: list[Any], others: tuple[Any, ...], tree: Any) -> T:
        pairs = zip(arrays, others, strict=True)
        args, kwargs = tree.unflatten(other if array is None else array for array, other in pairs)
        return function(*args, **kwargs)

    flat.__name__ = flat.__qualname__ = function.__name__
    compiled = jax.jit(flat, static_argnums=(1, 2))

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, tree = jax.tree.flatten((args, kwargs))
        arrays = [_fresh(x) if isinstance(x, _ARRAYS) else None for x in leaves]
        return compiled(arrays, tuple(None if isinstance(x, _ARRAYS) else x for x in leaves), tree)

    return call


def _fresh(array: Any) -> Any:
    # JAX remembers each NumPy array that a trace has captured, in the precision of that moment,
    # and would hand the float32 copy to a later call in float64. It has not seen a new view.
    return array.view() if isinstance(array, np.ndarray) else array
