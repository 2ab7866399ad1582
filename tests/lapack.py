"""Find the calls that give LAPACK several matrices at once, in a program lowered for the CPU."""

import re

import jax

_CALL = re.compile(r"custom_call @(lapack_\w+).*?: \(tensor<((?:\d+x)*)")


def lowered(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()


def batched_calls(text):
    """Each routine's name, with the shape of its first operand."""
    calls = _CALL.findall(text)
    assert len(calls) == text.count("custom_call @lapack_"), "JAX prints these calls in a new way"
    return [(name, shape) for name, shape in calls if shape.count("x") > 2]
