"""L-BFGS as one loop that evaluates the objective once a trip.

Compiling the objective's gradient is most of a first fit, so the first evaluation, the line
search and the iterations all share one call site.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from . import _curvature
from ._curvature import Curvature, Memory, largest
from ._status import Status

_RUNNING = -1
_WOLFE = 0.9  # a step must cut the slope along its line to this share
_MAX_TRIALS = 60  # in one line search
_NOISE = 32  # rounding error allowed to the objective, in units of eps * |value|
_PROBE = 1e-3  # the probe's first step, as a share of the entries' own sizes
_QUIET_STEPS = 10  # negligible steps in a row that mark the rounding limit
_QUIET_STEPS_TO_STALL = 50  # the same, when a gradient tolerance is still unmet


class Ascent(NamedTuple):
    """Where `lbfgs` ended. `status` is a `Status.code`."""

    point: Float[Array, " size"]
    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    evaluations: Int[Array, ""]
    curvature: Curvature


class _Line(NamedTuple):
    """A line search: the step length to try, between one too short and one too long."""

    length: Float[Array, ""]
    short: Float[Array, ""]
    long: Float[Array, ""]
    trials: Int[Array, ""]
    near_peak: Bool[Array, ""]  # the slope changed sign almost within rounding error
    blocked: Bool[Array, ""]  # the shortest step that was too long was not finite


class _State(NamedTuple):
    point: Float[Array, " size"]
    value: Float[Array, ""]
    gradient: Float[Array, " size"]  # times the scale
    first_value: Float[Array, ""]
    best: Float[Array, ""]  # the highest value seen; `value` is within rounding error of it
    extent: Float[Array, " size"]  # each entry's largest magnitude so far
    memory: Memory
    line: _Line
    quiet: Int[Array, ""]
    retried: Bool[Array, ""]  # a line search has failed since the last real progress
    doubtful: Bool[Array, ""]  # and it was not near a peak
    probing: Bool[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    evaluations: Int[Array, ""]


def lbfgs(
    function: Callable[[Float[Array, " size"]], Float[Array, ""]],
    start: Float[ArrayLike, " size"],
    *,
    scale: Float[ArrayLike, "#size"] = 1.0,
    tolerance: Float[ArrayLike, ""] = 0.0,
    max_iterations: Int[ArrayLike, ""] = 2000,
    curvature: Curvature | None = None,
) -> Ascent:
    """Maximise a smooth function of a vector. Pure: it works under `jit` and `vmap`.

    Args:
        function: the objective.
        start: the first point.
        scale: each entry's rough standard error. Zero holds an entry fixed.
        tolerance: stop when max |gradient * scale| is at most this. Zero goes on to the
            rounding limit.
        max_iterations: the most steps to take.
        curvature: the memory of an earlier run.
    """
    origin = jnp.asarray(start)
    dtype = origin.dtype
    scales = jnp.broadcast_to(jnp.asarray(scale, dtype), origin.shape)
    eps = float(jnp.finfo(dtype).eps)
    zero, no, none = jnp.zeros((), dtype), jnp.bool_(False), jnp.int32(0)
    new_line = _Line(zero + 1, zero, zero + jnp.inf, none, no, no)

    def trip(state: _State) -> _State:
        first, line = state.evaluations == 0, state.line
        direction, memory = _curvature.direction(state.memory, state.gradient)
        step = line.length * jnp.where(state.probing, _probe(state, scales), direction)
        move = step * scales
        point = jnp.where(first | (scales == 0), state.point, state.point + move)
        value, gradient = jax.value_and_grad(function)(point)
        value, gradient = value.astype(dtype), jnp.where(scales > 0, gradient * scales, 0)
        finite = jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient) & jnp.isfinite(point))

        # Values within rounding error of each other say nothing, so there the slope alone
        # decides: the approximate Wolfe conditions of Hager and Zhang (2005).
        promise, slope = state.gradient @ step, gradient @ step
        resolution = eps * jnp.abs(state.value)
        uphill = finite & (promise > 0)
        level = uphill & (value >= state.best - _NOISE * resolution)
        gained = level & (value > state.value + _NOISE * resolution)
        flattened = uphill & (slope <= _WOLFE * promise)
        wolfe = level & flattened & (gained | (slope >= -_WOLFE * promise))
        last_trial = line.trials >= _MAX_TRIALS
        diverged = gained & jnp.any(jnp.abs(point - origin) > (scales + jnp.abs(origin)) / eps**2)
        taken = wolfe | (gained & (jnp.isfinite(line.long) | last_trial)) | diverged

        # A step is negligible only if it reached the peak of its line. One that is short
        # because of a wall or a wrong gradient is no sign of convergence.
        size = jnp.abs(state.point) + eps**0.25 * jnp.minimum(scales, state.extent)
        relative_move = largest(jnp.where(move == 0, 0, move / size))
        # Near a pole the steps vanish but the gains do not. A run that began at its end point
        # has no earlier gains to compare them with.
        stayed = jnp.all(jnp.abs(state.point - origin) <= eps**0.25 * size)
        fading = stayed | (promise <= eps**0.25 * (state.value - state.first_value))
        negligible = flattened & ((promise <= resolution) | (fading & (relative_move <= 4 * eps)))
        slight = promise <= resolution / eps**0.25
        near_peak = line.near_peak | (flattened & (slight | (fading & (relative_move <= eps**0.5))))
        # A full quasi-Newton step that is lost in the point's own rounding has a noisy slope.
        near_peak |= (
            fading
            & ~memory.empty
            & ~state.probing
            & (line.trials == 0)
            & (relative_move <= _NOISE * eps)
        )
        failed = ~first & ~taken & (last_trial | negligible | ~(promise > 0))
        hopeless = failed & (state.retried | memory.empty)
        progressed = taken & ~negligible
        doubtful = ~progressed & (state.doubtful | (failed & (~near_peak | line.blocked)))
        quiet = jnp.where(progressed, 0, state.quiet + taken.astype(jnp.int32))
        iterations = state.iterations + taken.astype(jnp.int32)

        too_short = level & ~flattened
        line = line._replace(near_peak=near_peak)
        line = _narrow(line, too_short, finite, promise, value - state.value)
        moved = first | taken
        exact = jnp.asarray(tolerance) == 0
        patience = jnp.where(exact, _QUIET_STEPS, _QUIET_STEPS_TO_STALL)
        settled = ~state.probing & ((hopeless & ~doubtful) | (quiet >= patience))
        # Having settled, stop only if one more line, that of the probe, gains nothing either.
        at_limit = state.probing & (failed | (taken & (negligible | slight | ~gained)))
        hopeless &= ~settled
        line_ended = moved | failed
        status = _first_that_holds(
            (first & ~finite, Status.NON_FINITE),
            (diverged, Status.UNBOUNDED),
            (moved & (largest(gradient) <= tolerance), Status.CONVERGED),
            (at_limit & exact, Status.CONVERGED),
            (at_limit, Status.STALLED),
            (hopeless & line.blocked, Status.NON_FINITE),
            (hopeless, Status.LINE_SEARCH_FAILED),
            (iterations >= max_iterations, Status.MAX_ITERATIONS),
        )
        return _State(
            point=jnp.where(moved, point, state.point),
            value=jnp.where(moved, value, state.value),
            gradient=jnp.where(moved, gradient, state.gradient),
            first_value=jnp.where(first, value, state.first_value),
            best=jnp.where(first | (level & (value > state.best)), value, state.best),
            extent=jnp.maximum(state.extent, jnp.abs(state.point)),
            memory=_curvature.remember(
                memory, step, state.gradient - gradient, taken=taken, clear=failed | settled
            ),
            line=jax.tree.map(lambda a, b: jnp.where(line_ended, a, b), new_line, line),
            quiet=quiet,
            retried=~progressed & (state.retried | failed),
            doubtful=doubtful,
            probing=settled | (state.probing & ~line_ended),
            status=status,
            iterations=iterations,
            evaluations=state.evaluations + 1,
        )

    if curvature is None:
        curvature = Curvature.empty(len(origin), dtype)
    initial = _State(
        point=origin,
        value=zero,
        gradient=jnp.zeros_like(origin),
        first_value=zero,
        best=zero,
        extent=jnp.abs(origin),
        memory=_curvature.load(curvature, scales),
        line=new_line,
        quiet=none,
        retried=no,
        doubtful=no,
        probing=no,
        status=jnp.int32(_RUNNING),
        iterations=none,
        evaluations=none,
    )
    end = jax.lax.while_loop(lambda state: state.status == _RUNNING, trip, initial)
    return Ascent(
        end.point,
        end.value,
        end.gradient / jnp.where(scales > 0, scales, 1),
        end.status,
        end.iterations,
        end.evaluations,
        _curvature.save(end.memory, scales),
    )


def _probe(state: _State, scales: Float[Array, " size"]) -> Float[Array, " size"]:
    """The steepest direction when each entry is measured against its own size.

    A huge entry can have much left to gain, and yet a gradient below the others' rounding error.
    """
    size = jnp.where(scales > 0, jnp.abs(state.point) / scales, 0)
    elasticity = state.gradient * size
    length = largest(elasticity)
    return jnp.where(length > 0, _PROBE * size * (elasticity / length), 0)


def _narrow(
    line: _Line,
    too_short: Bool[Array, ""],
    finite: Bool[Array, ""],
    promise: Float[Array, ""],
    gain: Float[Array, ""],
) -> _Line:
    """The next trial after a refused step, which gained `gain` where its slope gave `promise`."""
    short = jnp.where(too_short, line.length, line.short)
    long = jnp.where(too_short, line.long, line.length)
    parabola_peak = promise / (2 * (promise - gain))
    share = jnp.where(finite & (parabola_peak > 0.1), jnp.minimum(parabola_peak, 0.5), 0.1)
    inside = jnp.where(short > 0, (short + long) / 2, share * long)
    length = jnp.where(jnp.isfinite(long), inside, 4 * short)
    trials = line.trials + 1
    return _Line(
        # The last trial returns to the best step found, so that its gain is not lost.
        length=jnp.where((trials >= _MAX_TRIALS) & (short > 0), short, length),
        short=short,
        long=long,
        trials=trials,
        near_peak=line.near_peak,
        blocked=jnp.where(too_short, line.blocked, ~finite),
    )


def _first_that_holds(*cases: tuple[Bool[Array, ""], Status]) -> Int[Array, ""]:
    code = jnp.int32(_RUNNING)
    for holds, status in reversed(cases):
        code = jnp.where(holds, status.code, code)
    return code
