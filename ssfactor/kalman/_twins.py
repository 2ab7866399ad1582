"""A fast function that borrows the derivative of a plain one with the same result.

`jax.custom_jvp` would do, except that JAX drops its rule when it moves constants out of a loop, as
it does for a Hessian through `lax.map`. A primitive keeps its rules.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

T = TypeVar("T")

_twins = Primitive("twins")
_twins.multiple_results = True


def twins(
    fast: Callable[..., Any], plain: Callable[..., Any], *args: Any, cpu_only: bool = False
) -> Any:
    """`fast(*args)`, or `plain(*args)` under differentiation. Neither may close over a tracer.

    With `cpu_only`, other devices run `plain` too.
    """
    leaves, tree = jax.tree.flatten(args)
    traced, shapes = jax.make_jaxpr(fast, return_shape=True)(*args)

    def flat(*leaves: Any) -> list[Any]:
        return jax.tree.leaves(plain(*jax.tree.unflatten(tree, leaves)))

    results = _twins.bind(*leaves, fast=traced, plain=flat, cpu_only=cpu_only)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


class Moving:
    """The arguments that have a tangent, so that no derivative is traced for the others."""

    def __init__(self, arguments: Sequence[Array], tangents: Sequence[Array | None]) -> None:
        self._arguments = arguments
        self._positions = [i for i, tangent in enumerate(tangents) if tangent is not None]
        self.point = [arguments[i] for i in self._positions]
        self.direction = [tangents[i] for i in self._positions]

    def restricted(self, function: Callable[..., T]) -> Callable[..., T]:
        """A function of all the arguments, as one of these alone."""

        def run(*values: Array) -> T:
            changed = dict(zip(self._positions, values, strict=True))
            return function(*(changed.get(*item) for item in enumerate(self._arguments)))

        return run


def _on_cpu(*leaves: Any, fast: Any, **_: Any) -> list[Any]:
    return jaxpr_as_fun(fast)(*leaves)


def _elsewhere(*leaves: Any, fast: Any, plain: Any, cpu_only: bool) -> list[Any]:
    return (plain if cpu_only else jaxpr_as_fun(fast))(*leaves)


def _differentiated(primals: Any, tangents: Any, *, plain: Any, **_: Any) -> Any:
    moving = Moving(primals, [None if isinstance(x, ad.Zero) else x for x in tangents])
    return jax.jvp(moving.restricted(plain), moving.point, moving.direction)


def _batched(leaves: Any, axes: Any, *, fast: Any, plain: Any, cpu_only: bool) -> Any:
    both = (jax.vmap(one, tuple(axes)) for one in (jaxpr_as_fun(fast), plain))
    results = twins(*both, *leaves, cpu_only=cpu_only)
    return results, [0] * len(results)


_twins.def_impl(_on_cpu)
_twins.def_abstract_eval(lambda *_, fast, **__: fast.out_avals)
mlir.register_lowering(_twins, mlir.lower_fun(_on_cpu), platform="cpu")
mlir.register_lowering(_twins, mlir.lower_fun(_elsewhere))
ad.primitive_jvps[_twins] = _differentiated
batching.primitive_batchers[_twins] = _batched
