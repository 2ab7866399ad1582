"""Compile a function of arrays in the background, or load it from the folder without tracing."""

import contextlib
import functools
import inspect
import json
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.interpreters import mlir

from ssfactor.collecting import rarely
from ssfactor.compiling import _store
from ssfactor.compiling._describe import Foreign, described, rebuilt
from ssfactor.compiling._executables import Run, from_bytes, link_lapack, to_bytes
from ssfactor.compiling._kernels import native_kernels
from ssfactor.limits import usable_cores

# The first two halve the time to compile on a CPU, and the last spares loops copies of their carry.
# Releases of XLA differ in which they know, and the others are dropped.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_disable_most_optimizations",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
    "jax_threefry_partitionable",
)

_PARTS = "xla_cpu_parallel_codegen_split_count"
_MOST_PARTS = 32
_AHEAD = 8  # about as many programs as a forecast has

_ahead: dict[Path, Future[tuple[bytes, Run | None]]] = {}


class Program(NamedTuple):
    """Compiled code from arrays to arrays, and the structure of its result."""

    run: Run
    tree: Any

    def __call__(self, *arrays: Any) -> Any:
        return self.tree.unflatten(self.run(*arrays))


class Target(NamedTuple):
    """All that decides a program's code, besides its function and the shapes of its arguments."""

    settings: tuple[object, ...]
    level: int
    placement: tuple[object, ...] | None  # None for the one CPU device

    @classmethod
    def of(cls, arrays: list[Any], level: int, direct: bool) -> "Target":
        settings = tuple(getattr(jax.config, name, None) for name in _SETTINGS)
        if direct:
            return cls(settings, level, None)
        places = [
            # A sharding's text does not give the order of its devices.
            (i, x.sharding, *(shard.device for shard in x.addressable_shards))
            for i, x in enumerate(arrays)
            if getattr(x, "committed", False)
        ]
        return cls(settings, level, (jax.config.values["jax_default_device"], *places))

    def entry(self, name: str) -> Path | None:
        """Where the folder would keep the program of this name."""
        if (folder := _store.folder_in_use()) is None:
            return None
        context: list[object] = [self, os.environ.get("XLA_FLAGS"), native_kernels().are_loaded]
        if self.placement is not None:
            devices = jax.devices()
            context += [devices, devices[0].device_kind, devices[0].client.platform_version]
        return _store.entry(folder, repr(context), name)


class Trace(NamedTuple):
    """A function of arrays, traced to one whose result is a list.

    A user's trace must not outlive its compilation. While it lives, JAX gives later traces the
    float32 copy that it made of a NumPy constant, even if the array has been edited since.
    """

    traced: jax.stages.Traced
    tree: Any
    arguments: int
    bare: bool  # whether its code takes every argument, and so can run without JAX's wrappers

    @classmethod
    def of(
        cls, function: Callable[..., Any], arrays: list[Any], bare: bool = False, spent: int = 0
    ) -> "Trace":
        """The program may overwrite its first `spent` arrays."""
        trees = []

        # JAX remembers traces by function, and has never seen this one.
        @functools.wraps(function)
        def flat(*arrays: Any) -> list[Any]:
            leaves, tree = jax.tree.flatten(function(*arrays))
            trees.append(tree)
            return leaves

        with rarely():
            # With `keep_unused`, JAX 0.12 keeps the trace for good.
            traced = jax.jit(flat, keep_unused=bare, donate_argnums=range(spent)).trace(*arrays)
        return cls(traced, trees[0], len(arrays), bare)


def own_program(
    function: Callable[..., Any], arrays: list[Any], call: Any, target: Target, spent: int
) -> Future[Program]:
    """Begin to get the program for the package's own code, which `call` names without a trace."""
    path = target.entry(json.dumps(described(call)))
    if path is not None and (program := _load(path, None)):
        return _ready(program)
    trace = Trace.of(function, arrays, target.placement is None, spent)
    return _in_background(_lowered(trace), trace, target, path)


def traced_program(trace: Trace, target: Target) -> Future[Program]:
    """The same for a user's code, which may have changed, so that only its trace can name it."""
    lowered = _lowered(trace, **embedding())
    path = None
    if _store.folder_in_use() is not None and embedding() and not trace.traced.jaxpr.effects:
        text = lowered.as_text()
        path = None if "callback" in text else target.entry(text)
    if path is not None and (program := _load(path, trace.tree)):
        return _ready(program)
    return _in_background(lowered, trace, target, path)


@functools.cache
def embedding() -> dict[str, Any]:
    """The options of a lowering that copies every constant into the program; none if unknown.

    JAX 0.12 would pass a large one at each call, from an array that the user can edit.
    """
    try:
        options = {"_private_parameters": mlir.LoweringParameters(hoist_constants_as_args=False)}
        inspect.signature(jax.stages.Traced.lower).bind(None, **options)
    except (AttributeError, TypeError):
        return {}
    return options


@rarely()
def _lowered(trace: Trace, **options: Any) -> jax.stages.Lowered:
    return trace.traced.lower(**options)


def _ready(program: Program) -> Future[Program]:
    future = Future[Program]()
    future.set_result(program)
    return future


def _in_background(
    lowered: jax.stages.Lowered, trace: Trace, target: Target, path: Path | None
) -> Future[Program]:
    future = Future[Program]()
    waiting = [lowered]  # the thread lets go of the trace before it hands over the program
    _, tree, arguments, bare = trace
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work() -> None:
        try:
            with jax.enable_x64(double):
                compiled = _compile(waiting.pop(), target)
        except BaseException as error:
            future.set_exception(error)
            return
        future.set_result(Program(compiled, tree))
        if path is not None:
            _save(path, compiled, tree, arguments, bare)

    threading.Thread(target=work, name="ssfactor compiler").start()
    return future


def _compile(lowered: Any, target: Target) -> Any:
    if target.placement is not None:
        return lowered.compile()
    optimised = not jax.config.values["jax_disable_most_optimizations"]
    options = _OPTIONS | {"xla_backend_optimization_level": target.level * optimised}
    # Each part of a program has a cost of its own, which only another core can repay.
    options[_PARTS] = min(usable_cores(), _MOST_PARTS) if target.level * optimised else 1
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if name in str(error)]
            if not unknown:
                raise
            options.pop(unknown[0])
            _OPTIONS.pop(unknown[0], None)


def _save(path: Path, compiled: Any, tree: Any, arguments: int, bare: bool) -> None:
    result = "unknown"
    with contextlib.suppress(Foreign, LookupError, TypeError, ValueError):
        written = described(tree.unflatten(range(tree.num_leaves)))
        result = written if jax.tree.structure(rebuilt(written)) == tree else result
    with contextlib.suppress(Exception):  # what cannot be written down is compiled again
        if code := to_bytes(compiled, arguments, bare):
            _store.write(path, json.dumps(result).encode() + b"\n" + code)


def load_ahead() -> None:
    """Begin to load the programs that were used last, since a command tends to be run again."""
    if (folder := _store.folder_in_use()) is not None and not _ahead:
        pool = ThreadPoolExecutor(1, "ssfactor loader")
        paths = _store.used_last(folder, _AHEAD)
        if paths:
            native_kernels()  # which those programs may call
            link_lapack()  # here, because it imports SciPy, and two threads that do can deadlock
        _ahead.update({path: pool.submit(_read, path) for path in paths})
        pool.shutdown(wait=False)


def _read(path: Path) -> tuple[bytes, Run | None]:
    """An entry's description of its result, and its code."""
    result, _, code = (_store.read(path) or b"").partition(b"\n")
    with contextlib.suppress(Exception):  # whatever the reason, compiling is the remedy
        if code:
            return result, from_bytes(code)
    return result, None


def _load(path: Path, tree: Any) -> Program | None:
    ahead = _ahead.pop(path, None)
    result, run = _read(path) if ahead is None or ahead.cancel() else ahead.result()
    if run is None or (tree is None and result == b'"unknown"'):
        return None
    try:
        tree = tree or jax.tree.structure(rebuilt(json.loads(result)))
    except (Foreign, LookupError, TypeError, ValueError):
        return None
    _store.mark_used(path)
    return Program(run, tree)
