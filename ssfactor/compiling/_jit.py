"""A `jit` that compiles quickly, in the background if asked, and at most once for all processes."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.extend.core import get_opaque_trace_state, jaxpr_as_fun

from ssfactor.compiling._describe import ARRAYS, is_own
from ssfactor.compiling._programs import (
    Program,
    Target,
    Trace,
    embedding,
    own_program,
    traced_program,
)
from ssfactor.compiling._store import folder_in_use
from ssfactor.compiling._traces import trace_key
from ssfactor.forking import require_working_jax

T = TypeVar("T")

_MOST_PROGRAMS = 256
_LITTLE_WORK = 2**23
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


class _Programs(OrderedDict[Any, Future[Program]]):
    """Those used last, until `jax.clear_caches()`."""

    __hash__ = object.__hash__  # type: ignore[assignment]
    cache_clear = OrderedDict.clear


_programs = _Programs()
_lock = threading.Lock()
register_backend_cache(_programs, "ssfactor's programs")
_traced: ContextVar[dict[Hashable, Future[Program]] | None] = ContextVar("traced", default=None)


def runs_directly() -> bool:
    """Whether a call would run now, on the one CPU device."""
    return _runs_now() and jax.default_backend() == "cpu" and jax.device_count() == 1


def _runs_now() -> bool:
    """Whether a call would go straight to compiled code. Anything else is left to JAX."""
    return (
        get_opaque_trace_state() == _UNTRACED
        and not any(getattr(jax.config, name) for name in _DEBUGGING)
        and jax.sharding.get_abstract_mesh().empty
    )


class Jitted(Generic[T]):
    """A function, compiled for the shapes of its arguments' arrays and the values of all else.

    A call that holds a user's function or class is traced every time, since that code may read
    something that has changed. It is compiled again only if the trace is new.

    The package's own code may overwrite a call's first `spent` arrays, which spares a copy.
    """

    def __init__(self, function: Callable[..., T], level: int = 1, spent: int = 0) -> None:
        functools.update_wrapper(self, function)

        def merged(others: tuple[Any, ...], tree: Any, *arrays: Any) -> T:
            given = iter(arrays)
            args, kwargs = tree.unflatten(next(given) if x is None else x[1] for x in others)
            return function(*args, **kwargs)

        merged.__name__ = merged.__qualname__ = function.__name__
        self._function = function
        self._merged = merged
        self._level = level
        self._spent = spent
        self._by_jax = jax.jit(merged, static_argnums=(0, 1))

    def __call__(self, *args: Any, **kwargs: Any) -> T:
        require_working_jax()
        others, tree, arrays = _split(args, kwargs)
        plain = all(map(_is_plain, arrays))
        if plain and runs_directly():
            return self._program(others, tree, arrays, True).result()(*arrays)
        own = self._is_own(others, tree)
        if plain and _runs_now() and (not own or folder_in_use()) and jax.process_count() == 1:
            return self._program(others, tree, arrays, False).result()(*arrays)
        if own or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self._by_jax(others, tree, *arrays)
        # Step by step: a `jax.jit` that was kept could be stale, and a new one would compile.
        traced, shapes = jax.make_jaxpr(self._bound(others, tree), return_shape=True)(*arrays)
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(traced)(*arrays))

    def prepare(self, *args: Any, **kwargs: Any) -> Future[Program]:
        """Begin to compile for such arguments, and return. The program takes their arrays."""
        require_working_jax()
        return self._program(*_split(args, kwargs), runs_directly())

    def _is_own(self, others: tuple[Any, ...], tree: Any) -> bool:
        return is_own((self._function, [x and x[1] for x in others], tree))

    def _bound(self, others: tuple[Any, ...], tree: Any) -> Callable[..., T]:
        function = functools.partial(self._merged, others, tree)
        function.__name__ = self._function.__name__  # type: ignore[attr-defined]
        return function

    def _program(
        self, others: tuple[Any, ...], tree: Any, arrays: list[Any], direct: bool
    ) -> Future[Program]:
        shapes = tuple((x.shape, x.dtype.name, getattr(x, "weak_type", False)) for x in arrays)
        target = Target.of(arrays, self._level, direct)
        key: Hashable = self, others, tree, shapes, target
        traced = _traced.get()
        if known := _recalled(key) or (traced and traced.get(key)):
            return known
        function = self._bound(others, tree)
        if self._is_own(others, tree):
            call = self._function, [x and x[1:] for x in others], tree, shapes
            return _kept(key, own_program(function, arrays, call, target, self._spent))
        trace = Trace.of(function, arrays)
        code = trace_key(trace.traced.jaxpr) if embedding() else object()
        by_trace = code, trace.tree, shapes, target
        program = _recalled(by_trace) or _kept(by_trace, traced_program(trace, target))
        if traced is not None:
            traced[key] = program
        return program


@contextmanager
def traced_once() -> Iterator[None]:
    """For a loop of the package's own, during which nothing that a user's code reads can change."""
    token = _traced.set({})
    try:
        yield
    finally:
        _traced.reset(token)


def _recalled(key: Hashable) -> Future[Program] | None:
    with _lock:
        known = _programs.get(key)
        if known is None or (known.done() and known.exception()):
            return None
        _programs.move_to_end(key)
        return known


def _kept(key: Hashable, program: Future[Program]) -> Future[Program]:
    with _lock:
        _programs[key] = program
        while len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return program


def jit(function: Callable[..., T]) -> Jitted[T]:
    """Like `jax.jit`, with every argument that is not an array static."""
    return Jitted(function)


def quick_jit(function: Callable[..., T]) -> Jitted[T]:
    """The same without the compiler's optimisations, for a function that has little to do."""
    return Jitted(function, level=0)


def sized_jit(function: Callable[..., T]) -> Callable[[float], Jitted[T]]:
    """For a number of operations, whichever of the two is compiled and run the sooner."""
    quick = quick_jit(function)
    full = jit(function)
    return lambda work: quick if work <= _LITTLE_WORK else full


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
