"""A fast function that borrows the derivative of a plain one with the same result.

`jax.custom_jvp` would do, except that JAX drops its rule when it moves constants out of a loop, as
it does for a Hessian through `lax.map`. A primitive keeps its rules.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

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


def _on_cpu(*leaves: Any, fast: Any, **_: Any) -> list[Any]:
    return jaxpr_as_fun(fast)(*leaves)


def _elsewhere(*leaves: Any, fast: Any, plain: Any, cpu_only: bool) -> list[Any]:
    return (plain if cpu_only else jaxpr_as_fun(fast))(*leaves)


def _differentiated(primals: Any, tangents: Any, *, plain: Any, **_: Any) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def on_moving(*values: Any) -> list[Any]:
        changed = dict(zip(moving, values, strict=True))
        return plain(*(changed.get(*item) for item in enumerate(primals)))

    return jax.jvp(on_moving, [primals[i] for i in moving], [tangents[i] for i in moving])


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
