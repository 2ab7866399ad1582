"""Compile a function of arrays in the background, or load it from the folder without tracing."""

import contextlib
import functools
import json
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ssfactor.collecting import rarely
from ssfactor.compiling import _store
from ssfactor.compiling._describe import Foreign, described, rebuilt

# The first two halve the time to compile on a CPU, and the last spares loops copies of their carry.
# Releases of XLA differ in which they know, and the others are dropped.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
_ON_HOST = np.ndarray, np.generic
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_disable_most_optimizations",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
    "jax_threefry_partitionable",
)

_AHEAD = 8  # about as many programs as a forecast has

_ahead: dict[Path, Future[tuple[bytes, Any]]] = {}


class Program(NamedTuple):
    """Compiled code from arrays to arrays, and the structure of its result."""

    run: Callable[..., Sequence[jax.Array]]
    tree: Any

    def __call__(self, *arrays: Any) -> Any:
        return self.tree.unflatten(self.run(*arrays))


def settings() -> tuple[Any, ...]:
    return tuple(getattr(jax.config, name, None) for name in _SETTINGS)


def prepare(
    function: Callable[..., Any], arrays: list[Any], call: Any, level: int
) -> Future[Program]:
    """Begin to get the program for `function(*arrays)`. `call` holds all that decides its code."""
    folder, future = _store.folder_in_use(), Future[Program]()
    context = repr((settings(), level, os.environ.get("XLA_FLAGS")))
    path = None
    if folder is not None:
        with contextlib.suppress(Foreign):
            path = _store.entry(folder, context, json.dumps(described(call)))
    if path is not None and (program := _load(path, None)):
        future.set_result(program)
        return future

    trees = []

    @functools.wraps(function)
    def flat(*arrays: Any) -> list[Any]:
        leaves, tree = jax.tree.flatten(function(*arrays))
        trees.append(tree)
        return leaves

    with rarely():
        traced = jax.jit(flat, keep_unused=True).trace(*arrays)
        lowered, (tree,) = traced.lower(), trees
    if folder is not None and path is None and not traced.jaxpr.effects:
        # A user's code may have changed, so only what it was traced to can name its program.
        text = lowered.as_text()
        path = None if "callback" in text else _store.entry(folder, context, text)
        if path is not None and (program := _load(path, tree)):
            future.set_result(program)
            return future
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work() -> None:
        try:
            with jax.enable_x64(double):
                compiled = _compile(lowered, level)
        except BaseException as error:
            future.set_exception(error)
            return
        future.set_result(Program(compiled, tree))
        if path is not None:
            _save(path, compiled, tree, len(arrays))

    threading.Thread(target=work, name="ssfactor compiler").start()
    return future


def _compile(lowered: Any, level: int) -> Any:
    optimised = not jax.config.values["jax_disable_most_optimizations"]
    options = _OPTIONS | {"xla_backend_optimization_level": level * optimised}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if name in str(error)]
            if not unknown:
                raise
            options.pop(unknown[0])
            _OPTIONS.pop(unknown[0], None)


def _save(path: Path, compiled: Any, tree: Any, count: int) -> None:
    result = "unknown"
    with contextlib.suppress(Foreign, LookupError, TypeError, ValueError):
        written = described(tree.unflatten(range(tree.num_leaves)))
        result = written if jax.tree.structure(rebuilt(written)) == tree else result
    with contextlib.suppress(Exception):  # what cannot be written down is compiled again
        executable = compiled.runtime_executable()
        if len(executable.get_parameter_layouts()) == count:
            code = executable.client.serialize_executable(executable)
            _store.write(path, json.dumps(result).encode() + b"\n" + code)


def load_ahead() -> None:
    """Begin to load the programs that were used last, since a command tends to be run again."""
    if (folder := _store.folder_in_use()) is not None and not _ahead:
        pool, paths = ThreadPoolExecutor(1, "ssfactor loader"), _store.used_last(folder, _AHEAD)
        if paths:
            _link_lapack()  # here, because it imports SciPy, and two threads that do can deadlock
        _ahead.update({path: pool.submit(_read, path) for path in paths})
        pool.shutdown(wait=False)


def _read(path: Path) -> tuple[bytes, Any]:
    """An entry's description of its result, and its executable or None."""
    result, _, code = (_store.read(path) or b"").partition(b"\n")
    with contextlib.suppress(Exception):  # whatever the reason, compiling is the remedy
        if code:
            if b"lapack" in code:
                _link_lapack()
            device = jax.devices()[0]
            return result, device.client.deserialize_executable(code, executable_devices=[device])
    return result, None


def _load(path: Path, tree: Any) -> Program | None:
    ahead = _ahead.pop(path, None)
    result, executable = _read(path) if ahead is None or ahead.cancel() else ahead.result()
    if executable is None or (tree is None and result == b'"unknown"'):
        return None
    try:
        tree = tree or jax.tree.structure(rebuilt(json.loads(result)))
    except (Foreign, LookupError, TypeError, ValueError):
        return None
    _store.mark_used(path)

    def run(*arrays: Any) -> list[jax.Array]:
        placed = [jax.device_put(x) if isinstance(x, _ON_HOST) else x for x in arrays]
        results = executable.execute_sharded(placed).disassemble_into_single_device_arrays()
        return [shards[0] for shards in results]

    return Program(run, tree)


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one. Calling one sooner would crash."""
    jax.jit(jax.lax.linalg.lu).lower(np.ones((1, 1), np.float32))
