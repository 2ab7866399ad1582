"""Random keys that give the same draws whatever generator JAX is set to use."""

import jax
from jaxtyping import ArrayLike, PRNGKeyArray, UInt32


def key_of(words: UInt32[ArrayLike, "*keys 2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")  # type: ignore[arg-type]
