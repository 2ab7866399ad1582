"""Compiled code as bytes, and back.

Bare code runs on the one CPU device without JAX's wrappers. Other code needs them to choose and
place its arguments, so JAX itself writes it down.
"""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

Run = Callable[..., Sequence[jax.Array]]

_WRAPPED = b"wrapped\n"
_ON_HOST = np.ndarray, np.generic


def to_bytes(compiled: Any, count: int, bare: bool) -> bytes | None:
    """For a function from `count` arrays to a list of arrays. None if it needs more than those."""
    executable = compiled.runtime_executable()
    if bare:
        whole = len(executable.get_parameter_layouts()) == count
        return executable.client.serialize_executable(executable) if whole else None
    from jax.experimental.serialize_executable import serialize

    code, _, results = serialize(compiled)
    devices = [device.id for device in executable.local_devices()]
    return _WRAPPED + pickle.dumps((code, count, results.num_leaves, devices))


def from_bytes(code: bytes) -> Run:
    if b"lapack" in code:
        link_lapack()
    if code.startswith(_WRAPPED):
        return _wrapped(*pickle.loads(code.removeprefix(_WRAPPED)))
    device = jax.devices()[0]
    executable = device.client.deserialize_executable(code, executable_devices=[device])

    def run(*arrays: Any) -> list[jax.Array]:
        placed = [jax.device_put(x) if isinstance(x, _ON_HOST) else x for x in arrays]
        results = executable.execute_sharded(placed).disassemble_into_single_device_arrays()
        return [shards[0] for shards in results]

    return run


def _wrapped(code: bytes, arguments: int, results: int, devices: list[int]) -> Run:
    from jax.experimental.serialize_executable import deserialize_and_load

    by_id = {device.id: device for device in jax.devices()}
    return deserialize_and_load(
        code,
        jax.tree.structure(((0,) * arguments, {})),
        jax.tree.structure([0] * results),
        execution_devices=[by_id[number] for number in devices],
    )


@functools.cache
def link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one. Calling one sooner would crash."""
    jax.jit(jax.lax.linalg.lu).lower(np.ones((1, 1), np.float32))
