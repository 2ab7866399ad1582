"""What a function was traced to, as a key: its operations and the values of its constants.

A user's function may read anything, and Python cannot tell what has changed since the last call.
Its trace can. Whatever is not understood here makes keys differ, and so costs only a compilation.
"""

import hashlib
import weakref
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

# The functions that these hold are rules for derivatives, which a finished trace has applied
# already. They are new objects in every trace.
_WITH_RULES = ("custom_jvp", "custom_vjp", "remat", "checkpoint", "one_by_one", "twins")


class TraceKey(NamedTuple):
    digest: bytes
    opaque: tuple[Hashable, ...]  # what has no faithful text, such as a function to call back


# The package's inner programs are most of any trace, and JAX hands out the same ones each time.
_known: weakref.WeakKeyDictionary[Jaxpr, TraceKey] = weakref.WeakKeyDictionary()


def trace_key(traced: ClosedJaxpr) -> Hashable:
    try:
        key = _joined(_of_value(traced, False))
        hash(key)
    except (AttributeError, TypeError, ValueError):
        return object()
    return key


def _joined(parts: Iterator[str | TraceKey]) -> TraceKey:
    texts: list[str] = []
    opaque: list[Hashable] = []
    for part in parts:
        texts.append(part if isinstance(part, str) else part.digest.hex())
        opaque += () if isinstance(part, str) else part.opaque
    return TraceKey(hashlib.sha256(repr(texts).encode()).digest(), tuple(opaque))


def _of_operations(jaxpr: Jaxpr) -> Iterator[str | TraceKey]:
    numbers: dict[Var, int] = {}

    def named(atoms: list[Var | Literal]) -> Iterator[str | TraceKey]:
        for atom in atoms:
            if isinstance(atom, Literal):
                yield from _of_value(np.asarray(atom.val), False)
            elif atom in numbers:
                yield str(numbers[atom])
            else:
                numbers[atom] = len(numbers)
                yield repr(atom.aval)
        yield ";"

    yield from named([*jaxpr.constvars, *jaxpr.invars])
    for operation in jaxpr.eqns:
        yield operation.primitive.name
        yield from named([*operation.invars, *operation.outvars])
        for name, value in operation.params.items():
            yield name
            yield from _of_value(value, operation.primitive.name.startswith(_WITH_RULES))
    yield from named(list(jaxpr.outvars))


def _of_value(value: object, skip_rules: bool) -> Iterator[str | TraceKey]:
    if isinstance(value, ClosedJaxpr | Jaxpr):
        jaxpr = value.jaxpr if isinstance(value, ClosedJaxpr) else value
        if (key := _known.get(jaxpr)) is None:
            key = _known[jaxpr] = _joined(_of_operations(jaxpr))
        yield key
        for constant in getattr(value, "consts", ()):
            is_array = isinstance(constant, jax.Array)
            yield from _of_value(constant if is_array else np.asarray(constant), False)
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} of {len(value)}"
        for item in value:
            yield from _of_value(item, skip_rules)
    elif isinstance(value, jax.Array | np.ndarray):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        yield f"{value.dtype} {value.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"
    else:
        text = repr(value)
        has_rule = callable(value) or hasattr(value, "call_wrapped")
        if not (has_rule or " at 0x" in text or "..." in text):
            yield text
        elif not skip_rules:
            yield TraceKey(b"", (value,))
