"""A `jit` that compiles quickly, in the background if asked, and at most once for all processes."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.extend.core import get_opaque_trace_state

from ssfactor.compiling._describe import ARRAYS
from ssfactor.compiling._programs import Program, prepare, settings

T = TypeVar("T")

_MOST_PROGRAMS = 256
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


class _Programs(OrderedDict[Any, Future[Program]]):
    """Those used last, until `jax.clear_caches()`."""

    __hash__ = object.__hash__  # type: ignore[assignment]
    cache_clear = OrderedDict.clear


_programs, _lock = _Programs(), threading.Lock()
register_backend_cache(_programs, "ssfactor's programs")


def runs_directly() -> bool:
    """Whether a call would run now, on the one CPU device. Anything else is left to `jax.jit`."""
    return (
        get_opaque_trace_state() == _UNTRACED
        and jax.default_backend() == "cpu"
        and jax.device_count() == 1
        and not any(getattr(jax.config, name) for name in _DEBUGGING)
        and jax.sharding.get_abstract_mesh().empty
    )


class Jitted(Generic[T]):
    """A function, compiled for the shapes of its arguments' arrays and the values of all else."""

    def __init__(self, function: Callable[..., T], level: int = 1) -> None:
        functools.update_wrapper(self, function)

        def merged(others: tuple[Any, ...], tree: Any, *arrays: Any) -> T:
            given = iter(arrays)
            args, kwargs = tree.unflatten(next(given) if x is None else x[1] for x in others)
            return function(*args, **kwargs)

        merged.__name__ = merged.__qualname__ = function.__name__
        self._function, self._merged, self._level = function, merged, level
        self._by_jax = jax.jit(merged, static_argnums=(0, 1))

    def __call__(self, *args: Any, **kwargs: Any) -> T:
        others, tree, arrays = _split(args, kwargs)
        if not runs_directly() or not all(map(_is_plain, arrays)):
            return self._by_jax(others, tree, *arrays)
        return self._program(others, tree, arrays).result()(*arrays)

    def prepare(self, *args: Any, **kwargs: Any) -> Future[Program]:
        """Begin to compile for such arguments, and return. The program takes their arrays."""
        return self._program(*_split(args, kwargs))

    def _program(self, others: tuple[Any, ...], tree: Any, arrays: list[Any]) -> Future[Program]:
        shapes = tuple((x.shape, x.dtype.name, getattr(x, "weak_type", False)) for x in arrays)
        key = self, others, tree, shapes, settings()
        with _lock:
            known = _programs.get(key)
            if known is not None and not (known.done() and known.exception()):
                _programs.move_to_end(key)
                return known
        function = functools.partial(self._merged, others, tree)
        function.__name__ = self._function.__name__  # type: ignore[attr-defined]
        call = self._function, [x and x[1:] for x in others], tree, shapes
        future = prepare(function, arrays, call, self._level)
        with _lock:
            _programs[key] = future
            while len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        return future


def jit(function: Callable[..., T]) -> Jitted[T]:
    """Like `jax.jit`, with every argument that is not an array static."""
    return Jitted(function)


def quick_jit(function: Callable[..., T]) -> Jitted[T]:
    """The same without the compiler's optimisations, for a function that has little to do."""
    return Jitted(function, level=0)


def _split(args: Any, kwargs: Any) -> tuple[tuple[Any, ...], Any, list[Any]]:
    leaves, tree = jax.tree.flatten((args, kwargs))
    others = tuple(None if isinstance(x, ARRAYS) else (type(x), x) for x in leaves)
    # JAX remembers each NumPy array that a trace has captured, in the precision of that moment,
    # and would hand the float32 copy to a later call in float64. It has not seen a new view.
    arrays = [x.view() if isinstance(x, np.ndarray) else x for x in leaves if isinstance(x, ARRAYS)]
    return others, tree, arrays


def _is_plain(array: Any) -> bool:
    if not isinstance(array, jax.Array):
        return True
    usual = isinstance(array.dtype, np.dtype) and not isinstance(array, jax.core.Tracer)
    return usual and array.dtype == jax.dtypes.canonicalize_dtype(array.dtype)
