"""The memory that an object keeps alive."""

import gc
import types

import jax
import numpy as np

_SHARED = type, types.ModuleType, types.FunctionType


def held_bytes(root: object) -> int:
    """Of all the arrays that can be reached from it, each counted once."""
    seen = set()
    waiting = [root]
    total = 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray) and isinstance(item.base, np.ndarray):
            waiting.append(item.base)
        elif isinstance(item, np.ndarray | jax.Array):
            total += item.nbytes
        else:
            waiting += gc.get_referents(item)
    return total
