"""L-BFGS as a sequence of evaluations: `begin`, then `advance` after each, then `finish`.

Each line search looks for a step s from x that meets the approximate Wolfe conditions of Hager and
Zhang (2005). With g the gradient and ε the objective's rounding error, they are

    f(x + s) ≥ best - ε      and      g(x + s)'s ≤ 0.9 g(x)'s,

and, unless f gained more than ε, also g(x + s)'s ≥ -0.9 g(x)'s. Values within ε of each other say
nothing, so near the maximum the slopes alone decide.

The first evaluation, the line searches and the iterations all ask for the same thing, a value and a
gradient at `state.trial`. So the objective is compiled once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from . import _curvature
from ._curvature import Curvature, Memory, largest
from ._status import Status

RUNNING = -1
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


class Goal(NamedTuple):
    """What stays the same during a climb."""

    origin: Float[Array, " size"]
    scale: Float[Array, " size"]
    tolerance: Float[Array, ""]
    max_iterations: Int[Array, ""]


class State(NamedTuple):
    trial: Float[Array, " size"]  # the point to evaluate next
    step: Float[Array, " size"]  # that leads there, in units of the scale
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
    scales = jnp.broadcast_to(jnp.asarray(scale, origin.dtype), origin.shape)
    goal = Goal(origin, scales, jnp.asarray(tolerance), jnp.asarray(max_iterations))
    if curvature is None:
        curvature = Curvature.empty(len(origin), origin.dtype)
    end = jax.lax.while_loop(
        lambda state: state.status == RUNNING,
        lambda state: advance(goal, state, *jax.value_and_grad(function)(state.trial)),
        begin(goal, curvature, jnp),
    )
    return finish(goal, end, jnp)


def begin(goal: Goal, curvature: Curvature, xp: Any) -> State:
    """`xp` is NumPy or `jax.numpy`."""
    origin = goal.origin
    no = xp.zeros((), bool)
    none = xp.zeros((), np.int32)
    zero = xp.zeros((), origin.dtype)
    zeros = xp.zeros_like(origin)
    return State(
        trial=origin,
        step=zeros,
        point=origin,
        value=zero,
        gradient=zeros,
        first_value=zero,
        best=zero,
        extent=xp.abs(origin),
        memory=_curvature.load(curvature, goal.scale, xp),
        line=_new_line(origin.dtype),
        quiet=none,
        retried=no,
        doubtful=no,
        probing=no,
        status=none + RUNNING,
        iterations=none,
        evaluations=none,
    )


def finish(goal: Goal, end: State, xp: Any) -> Ascent:
    return Ascent(
        end.point,
        end.value,
        end.gradient / xp.where(goal.scale > 0, goal.scale, 1),
        end.status,
        end.iterations,
        end.evaluations,
        _curvature.save(end.memory, goal.scale, xp),
    )


def advance(
    goal: Goal, state: State, value: Float[Array, ""], gradient: Float[Array, " size"]
) -> State:
    """Take in the objective at `state.trial`, and propose the next."""
    value = value.astype(gradient.dtype)
    gradient = gradient * goal.scale
    gradient = jnp.where(goal.scale > 0, gradient, 0)
    trial = _judge(goal, state, value, gradient)
    state = _move(goal, state, value, gradient, trial)
    direction, memory = _curvature.direction(state.memory, state.gradient)
    step = state.line.length * jnp.where(state.probing, _probe(state, goal.scale), direction)
    point = jnp.where(goal.scale == 0, state.point, state.point + step * goal.scale)
    return state._replace(trial=point, step=step, memory=memory)


class _Trial(NamedTuple):
    """What one evaluation shows."""

    promise: Float[Array, ""]  # g(x)'s, the gain if the slope had held
    finite: Bool[Array, ""]
    level: Bool[Array, ""]  # no lower than the best, but for rounding
    gained: Bool[Array, ""]  # higher, by more than rounding
    flattened: Bool[Array, ""]  # the slope has fallen enough
    diverged: Bool[Array, ""]
    taken: Bool[Array, ""]
    negligible: Bool[Array, ""]  # it reached its line's peak, and changed next to nothing
    slight: Bool[Array, ""]  # it promised little more than rounding error
    near_peak: Bool[Array, ""]


def _judge(goal: Goal, state: State, value: Array, gradient: Array) -> _Trial:
    line = state.line
    eps = float(jnp.finfo(value.dtype).eps)
    finite = jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient) & jnp.isfinite(state.trial))
    promise = state.gradient @ state.step
    slope = gradient @ state.step
    resolution = eps * jnp.abs(state.value)
    uphill = finite & (promise > 0)
    level = uphill & (value >= state.best - _NOISE * resolution)
    gained = level & (value > state.value + _NOISE * resolution)
    flattened = uphill & (slope <= _WOLFE * promise)
    wolfe = level & flattened & (gained | (slope >= -_WOLFE * promise))
    far = jnp.abs(state.trial - goal.origin) > (goal.scale + jnp.abs(goal.origin)) / eps**2
    diverged = gained & jnp.any(far)
    taken = wolfe | (gained & (jnp.isfinite(line.long) | (line.trials >= _MAX_TRIALS))) | diverged

    # A step is negligible only if it reached the peak of its line. One that is short because of a
    # wall or a wrong gradient is no sign of convergence.
    move = state.step * goal.scale
    size = jnp.abs(state.point) + eps**0.25 * jnp.minimum(goal.scale, state.extent)
    relative_move = largest(jnp.where(move == 0, 0, move / size))
    # Near a pole the steps vanish but the gains do not. A run that began at its end point has no
    # earlier gains to compare them with.
    stayed = jnp.all(jnp.abs(state.point - goal.origin) <= eps**0.25 * size)
    fading = stayed | (promise <= eps**0.25 * (state.value - state.first_value))
    negligible = flattened & ((promise <= resolution) | (fading & (relative_move <= 4 * eps)))
    slight = promise <= resolution / eps**0.25
    near_peak = line.near_peak | (flattened & (slight | (fading & (relative_move <= eps**0.5))))
    # A full quasi-Newton step that is lost in the point's own rounding has a noisy slope.
    full_step = ~state.memory.empty & ~state.probing & (line.trials == 0)
    near_peak |= fading & full_step & (relative_move <= _NOISE * eps)
    return _Trial(
        promise, finite, level, gained, flattened, diverged, taken, negligible, slight, near_peak
    )


def _move(goal: Goal, state: State, value: Array, gradient: Array, trial: _Trial) -> State:
    """Take the step, narrow the line search or give it up; and say whether the climb is over."""
    first = state.evaluations == 0
    taken = trial.taken
    line = state.line
    exhausted = (line.trials >= _MAX_TRIALS) | trial.negligible | ~(trial.promise > 0)
    failed = ~first & ~taken & exhausted
    moved = first | taken
    # A failed line search clears the memory. A second one, along the gradient, is hopeless.
    hopeless = failed & (state.retried | state.memory.empty)
    progressed = taken & ~trial.negligible
    doubtful = ~progressed & (state.doubtful | (failed & (~trial.near_peak | line.blocked)))
    quiet = jnp.where(progressed, 0, state.quiet + taken.astype(jnp.int32))
    iterations = state.iterations + taken.astype(jnp.int32)
    too_short = trial.level & ~trial.flattened
    line = line._replace(near_peak=trial.near_peak)
    line = _narrow(line, too_short, trial.finite, trial.promise, value - state.value)

    exact = goal.tolerance == 0
    patience = jnp.where(exact, _QUIET_STEPS, _QUIET_STEPS_TO_STALL)
    settled = ~state.probing & ((hopeless & ~doubtful) | (quiet >= patience))
    # Having settled, stop only if one more line, that of the probe, gains nothing either.
    at_limit = state.probing & (
        failed | (taken & (trial.negligible | trial.slight | ~trial.gained))
    )
    status = _first_that_holds(
        (first & ~trial.finite, Status.NON_FINITE),
        (trial.diverged, Status.UNBOUNDED),
        (moved & (largest(gradient) <= goal.tolerance), Status.CONVERGED),
        (at_limit & exact, Status.CONVERGED),
        (at_limit, Status.STALLED),
        (hopeless & ~settled & line.blocked, Status.NON_FINITE),
        (hopeless & ~settled, Status.LINE_SEARCH_FAILED),
        (iterations >= goal.max_iterations, Status.MAX_ITERATIONS),
    )
    ended = moved | failed
    change = state.gradient - gradient
    return state._replace(
        point=jnp.where(moved, state.trial, state.point),
        value=jnp.where(moved, value, state.value),
        gradient=jnp.where(moved, gradient, state.gradient),
        first_value=jnp.where(first, value, state.first_value),
        best=jnp.where(first | (trial.level & (value > state.best)), value, state.best),
        extent=jnp.maximum(state.extent, jnp.abs(state.point)),
        memory=_curvature.remember(
            state.memory, state.step, change, taken=taken, clear=failed | settled
        ),
        line=jax.tree.map(lambda a, b: jnp.where(ended, a, b), _new_line(value.dtype), line),
        quiet=quiet,
        retried=~progressed & (state.retried | failed),
        doubtful=doubtful,
        probing=settled | (state.probing & ~ended),
        status=status,
        iterations=iterations,
        evaluations=state.evaluations + 1,
    )


def _new_line(dtype: Any) -> _Line:
    lengths: Any = np.array([1, 0, np.inf], dtype)
    return _Line(*lengths, np.int32(0), np.False_, np.False_)  # type: ignore[call-arg]


def _probe(state: State, scales: Float[Array, " size"]) -> Float[Array, " size"]:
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
    code = jnp.int32(RUNNING)
    for holds, status in reversed(cases):
        code = jnp.where(holds, status.code, code)
    return code
