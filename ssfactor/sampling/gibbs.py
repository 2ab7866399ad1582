"""Gibbs samplers that users write: blocks for a sweep, and `run`, which makes chains of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray, PyTree

from ssfactor.errors import InputError
from ssfactor.progress import Shown
from ssfactor.sampling._blocks import (
    draw_coefficients,
    draw_moving_average,
    draw_variance,
    metropolis_step,
    slice_step,
)
from ssfactor.sampling._chains import Record, Sampler
from ssfactor.sampling._posterior import Posterior, Run

__all__ = [
    "draw_coefficients",
    "draw_moving_average",
    "draw_variance",
    "metropolis_step",
    "run",
    "slice_step",
]

Reader = Callable[[PyTree], Mapping[str, ArrayLike]]


class OwnSampler(Sampler):
    function: Callable[[PRNGKeyArray, PyTree], PyTree]
    parameters: Reader | None
    paths: Reader | None

    def sweep(self, key: PRNGKeyArray, state: PyTree, number: Int[Array, ""]) -> PyTree:
        found = self.function(key, state)
        before, after = (
            jax.tree.map(lambda x: f"{jnp.result_type(x)}{list(jnp.shape(x))}", own)
            for own in (state, found)
        )
        if before != after:
            raise InputError(
                f"`sweep` must return a state like its start. It was given {before}, "
                f"and returned {after}."
            )
        return found

    def record(self, state: PyTree) -> Record:
        values = [jnp.ravel(value) for value in _read(self.parameters, state).values()]
        return Record(jnp.concatenate([jnp.zeros(0), *values]), _read(self.paths, state))


def run(
    sweep: Callable[[PRNGKeyArray, PyTree], PyTree],
    start: PyTree,
    *,
    parameters: Reader | None = None,
    paths: Reader | None = None,
    index: Sequence[Any] | pd.Index | None = None,
    draws: int = 1000,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 1000,
    thin: int = 1,
    path_draws: int | None = None,
    executor: Any = None,
    progress: Shown = True,
) -> Posterior:
    """Run chains of your own sweep, compiled as one program in 64 bits.

    Args:
        sweep: A pure function from a random key and a state to the next state.
        start: Every chain's first state: a pytree of arrays.
        parameters: A function from a state to the parameters to keep, by name.
        paths: Likewise, for arrays whose first axis is the periods.
        index: The dates of those periods.
        draws, seed, chains, warmup, thin, path_draws, executor, progress: As for a model's
            `posterior`.

    Raises:
        InputError: If nothing is kept, the sweep changes the state's shapes, or a draw is not
            finite.
    """
    options: Any = Run(draws, seed, chains, warmup, thin, path_draws, executor, progress)
    options = options.completed(chains, warmup, thin)
    if not callable(sweep) or not any(map(callable, (parameters, paths))):
        raise InputError("Give a function as `sweep`, and one as `parameters`, `paths` or both.")
    start = jax.tree.map(np.asarray, start)
    with jax.enable_x64():
        # As lists, which keep their order.
        shapes = [
            jax.eval_shape(lambda x, own=own: [{k: v} for k, v in _read(own, x).items()], start)
            for own in (parameters, paths)
        ]
    of_parameters, of_paths = ({k: v.shape for x in own for k, v in x.items()} for own in shapes)
    names = [
        f"{name}[{', '.join(map(str, entry))}]" if entry else name
        for name, shape in of_parameters.items()
        for entry in np.ndindex(shape)
    ]
    lengths = {name: shape[0] if shape else None for name, shape in of_paths.items()}
    dates = (
        pd.RangeIndex(next(iter(lengths.values()), 0) or 0) if index is None else pd.Index(index)
    )
    if set(lengths.values()) - {len(dates)}:
        raise InputError(f"Each path needs a row for each of {len(dates)} periods: {lengths}.")
    axes = {
        name: {f"axis_{i}": list(map(str, range(n))) for i, n in enumerate(shape[1:], 1)}
        for name, shape in of_paths.items()
    }
    return Posterior._sampled(
        OwnSampler(sweep, parameters, paths),
        [start] * options.chains,
        options,
        names=pd.Index(names, name="parameter"),
        index=dates,
        axes=axes,
    )


def _read(reader: Reader | None, state: PyTree) -> dict[str, Array]:
    found = {} if reader is None else reader(state)
    if not isinstance(found, Mapping) or not all(isinstance(name, str) for name in found):
        raise InputError("`parameters` and `paths` must each return a dict from names to arrays.")
    return {name: jnp.asarray(value, float) for name, value in found.items()}
