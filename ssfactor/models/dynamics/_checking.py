"""Check what a law returns, and find out what kind of law it is."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import checkify
from jax.extend.core import jaxprs_in_params
from jaxtyping import Array

from ssfactor.errors import InputError
from ssfactor.estimation import constrain
from ssfactor.models.dynamics._dates import dates_in
from ssfactor.models.dynamics._law import LoadingDynamics, LoadingLayout, Start
from ssfactor.models.dynamics._process import (
    Feedback,
    Law,
    LoadingProcess,
    LoadingRegimes,
    is_certain,
    processes_of,
)

# The axes of each array after those of the periods and the loadings, and how many it may have.
_AXES = {
    "transition": (2, (2, 3, 4)),
    "shock_cov": (2, (2, 3, 4)),
    "first_cov": (2, (2, 3)),
    "readout": (1, (1, 2, 3)),
    "intercept": (0, (0, 1, 2)),
}


class Traits(NamedTuple):
    """What a law uses, beyond a Gaussian process with one readout.

    Attributes:
        filter: "kalman", "feedback", "hamilton" or "kim".
        varies: Whether it has an intercept, or a readout with leading axes.
        n_diffuse: The length of its `diffuse`.
    """

    filter: str = "kalman"
    varies: bool = False
    known_start: bool = False
    penalty: bool = False
    n_diffuse: int = 0
    dates: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()


def traits_of(
    dynamics: LoadingDynamics, start: Start, layout: LoadingLayout, shared: tuple[str, ...] = ()
) -> Traits:
    found = []

    def traced() -> None:
        law = checked_process(dynamics, constrain(start), layout)
        processes = processes_of(law)
        if isinstance(law, LoadingRegimes):
            kind = "hamilton" if all(map(is_certain, processes)) else "kim"
        else:
            kind = "kalman" if law.feedback is None else "feedback"
        varies = any(x.intercept is not None or x.readout.ndim > 1 for x in processes)
        penalty = any(x.penalty is not None for x in processes)
        found.append((kind, varies, processes[0].known_start, penalty, len(processes[0].diffuse)))

    with jax.enable_x64():
        jax.eval_shape(traced)
    return Traits(*found[0], tuple(dates_in(start)), shared)


def checked_process(
    dynamics: LoadingDynamics, params: dict[str, Array], layout: LoadingLayout
) -> Any:
    """The law's process or regimes: checked, in arrays, and with each readout spelled out."""
    given: Law = dynamics.process(params, layout)
    name = type(dynamics).__name__
    if not isinstance(given, LoadingRegimes):
        return _checked(name, given, layout)
    processes = [_checked(name, process, layout) for process in given.processes]
    if len({(x.readout.shape[-1], x.known_start, x.diffuse) for x in processes}) != 1:
        raise InputError(f"The regimes of {name} must have the same states, which start alike.")
    if any(process.feedback is not None for process in processes):
        raise InputError(f"{name} has both regimes and feedback. A law may have one of the two.")
    return given._replace(processes=processes)


def _checked(law: str, given: LoadingProcess, layout: LoadingLayout) -> LoadingProcess:
    if not isinstance(given, LoadingProcess):
        raise InputError(f"{law} must give a LoadingProcess, not a {type(given).__name__}.")
    if not isinstance(given.feedback, Feedback | None):
        raise InputError(f"The `feedback` of {law} must be an ssfactor.Feedback.")
    arrays: dict[str, Any] = {
        n: jnp.asarray(x, float) for n in _AXES if (x := getattr(given, n)) is not None
    }
    size = next((x.shape[-1] for n, x in arrays.items() if x.ndim and _AXES[n][0]), 1)
    arrays.setdefault("readout", jnp.eye(size)[0])
    leading = {"periods": len(layout.time), "loadings": layout.rank * len(layout.predictors)}
    for name, array in arrays.items():
        own, ranks = _AXES[name]
        full = (*leading.values(), *[size] * own)
        wanted = full[len(full) - array.ndim :]
        fits = array.shape[array.ndim - own :] == (size,) * own and all(
            a in (1, b) for a, b in zip(array.shape, wanted, strict=False)
        )
        if array.ndim not in ranks or not fits:
            shapes = " or ".join(str(full[len(full) - rank :]) for rank in ranks)
            axes = ", ".join([*leading, *["size"] * own][len(full) - ranks[-1] :])
            raise InputError(
                f"{law} gave a `{name}` of shape {array.shape}. It must be {shapes}, which is "
                f"({axes}); a leading axis may have length one. Build what varies over time from "
                "`layout.time`, whose length changes, or from a Driver."
            )
    if not all(0 <= position < size for position in given.diffuse):
        raise InputError(f"{law} has {size} states, so `diffuse` cannot be {given.diffuse}.")
    penalty = None if given.penalty is None else jnp.sum(jnp.asarray(given.penalty, float))
    return dataclasses.replace(given, **arrays, penalty=penalty)


def require_no_overrun(
    dynamics: LoadingDynamics, params: dict[str, Array], layout: LoadingLayout, last: object
) -> None:
    """JAX repeats an array's last entry for any index past it, which a user's law may not know."""

    def arrays(own: dict[str, Array], periods: LoadingLayout) -> list[Any]:
        leaves = jax.tree.leaves(dynamics.process(constrain(own), periods))
        return [leaf for leaf in leaves if isinstance(leaf, jax.Array)]

    with jax.enable_x64():
        if not any(_indexes_unchecked(jax.make_jaxpr(arrays)(params, layout).jaxpr)):
            return
        error = jax.jit(checkify.checkify(arrays, checkify.index_checks))(params, layout)[0]
    if error.get() is not None:
        raise InputError(
            f"{type(dynamics).__name__} reads past the end of an array in the periods up to "
            f"{last}. Extend the array, or make it an ssfactor.Driver."
        )


def _indexes_unchecked(jaxpr: Any) -> Iterator[bool]:
    for step in jaxpr.eqns:
        if step.primitive.name == "gather":
            yield step.params["mode"] != jax.lax.GatherScatterMode.CLIP
        for inner in jaxprs_in_params(step.params):
            yield from _indexes_unchecked(inner)
