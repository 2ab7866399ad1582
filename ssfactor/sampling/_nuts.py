"""BlackJAX's NUTS, with Stan's warm-up, as one block of a sweep.

The density may change from sweep to sweep, which BlackJAX's own loop for the warm-up does not
allow. Its states are kept as lists of arrays, so that they can be saved.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ssfactor.compiling import quick_jit

Point = Float[Array | np.ndarray, " size"]

_MOST_DENSE = 40  # parameters, for which a warm-up can estimate a whole covariance
_FIRST_STEP = 0.25


class NutsState(NamedTuple):
    point: Point
    step_size: Float[Array, ""]
    averaging: list[Array]  # of the step size
    metric: list[Array]  # the inverse mass matrix, and the moments that will give the next
    divergences: Int[Array, ""]


class Nuts(eqx.Module):
    """For coordinates in which the density has a spread of about one.

    Attributes:
        schedule: For each sweep of the warm-up, whether it informs the metric, and whether it ends
            a window of such sweeps. One more row stands for all later sweeps.
    """

    size: int = eqx.field(static=True)
    acceptance: float = eqx.field(static=True)
    schedule: Int[Array | np.ndarray, "sweeps 2"]

    @classmethod
    def of(cls, size: int, warmup: int, acceptance: float) -> Self:
        from blackjax.adaptation.window_adaptation import build_schedule

        stages = np.asarray(build_schedule(warmup), np.int64).reshape(-1, 2)
        return cls(size, acceptance, np.vstack([stages, [[0, 0]]]))

    def start(self, point: Point) -> NutsState:
        with jax.enable_x64():
            return jax.device_get(_start(self, point))

    def step(
        self,
        key: PRNGKeyArray,
        log_density: Callable[[Point], Float[Array, ""]],
        state: NutsState,
        number: Int[Array, ""],
    ) -> NutsState:
        import blackjax

        (averaging_init, averaging_update, averaged), (metric_init, metric_update, metric_end) = (
            self._adaptations()
        )
        averaging = jax.tree.unflatten(jax.tree.structure(averaging_init(1.0)), state.averaging)
        metric = jax.tree.unflatten(jax.tree.structure(metric_init(self.size)), state.metric)
        sampler = blackjax.nuts(log_density, state.step_size, metric.inverse_mass_matrix)
        moved, info = sampler.step(key, sampler.init(state.point))

        warmup = len(self.schedule) - 1
        informs, ends_window = jnp.asarray(self.schedule)[jnp.minimum(number, warmup)]
        averaging = averaging_update(averaging, jnp.nan_to_num(info.acceptance_rate))
        metric = _either(informs, metric_update(metric, moved.position), metric)
        metric = _either(ends_window, metric_end(metric), metric)
        averaging = _either(ends_window, averaging_init(averaged(averaging)), averaging)
        step_size = jnp.where(
            number == warmup - 1, averaged(averaging), jnp.exp(averaging.log_step_size)
        )
        tuned = NutsState(
            moved.position,
            step_size,
            jax.tree.leaves(averaging),
            jax.tree.leaves(metric),
            state.divergences,
        )
        held = state._replace(
            point=moved.position, divergences=state.divergences + info.is_divergent
        )
        return _either(number < warmup, tuned, held)

    def _adaptations(self) -> tuple[Any, Any]:
        from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
        from blackjax.adaptation.step_size import dual_averaging_adaptation

        return (
            dual_averaging_adaptation(self.acceptance),
            mass_matrix_adaptation(self.size > _MOST_DENSE),
        )


def _either(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


@quick_jit
def _start(nuts: Nuts, point: Point) -> NutsState:
    averaging, metric = nuts._adaptations()
    states = averaging[0](_FIRST_STEP), metric[0](nuts.size)
    first, second = ([jnp.asarray(x, float) for x in jax.tree.leaves(own)] for own in states)
    return NutsState(point, jnp.asarray(_FIRST_STEP, float), first, second, jnp.zeros((), int))
