"""Running Markov chains: in compiled stretches, side by side, and keeping only what is asked for.

A sweep's random numbers follow from the seed, the chain and the sweep's number. So the draws do not
depend on the cores, the executor, or where a run was stopped and continued.
"""

import abc
import contextvars
import itertools
import math
import threading
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import subjaxprs
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from ssfactor.compiling import is_own, jit, runs_directly, traced_once
from ssfactor.errors import InputError
from ssfactor.keys import key_of
from ssfactor.limits import usable_cores
from ssfactor.progress import PATIENCE, Advance, Shown, progress_bar
from ssfactor.tasks import completed, on_threads

_STRETCH = 1.0  # seconds of compiled work, between which Python can report or be interrupted
_MOST_ROWS = 256  # of the draws that one stretch returns
_MOST_NUMBERS = 2**20  # in those rows
_ROUNDS = 8  # in which an executor is given each chain, so that there is progress to show
_LAPACK = frozenset(
    [
        "cholesky",
        "eig",
        "eigh",
        "geqp3",
        "geqrf",
        "hessenberg",
        "householder_product",
        "lu",
        "ormqr",
        "qr",
        "schur",
        "svd",
        "triangular_solve",
        "tridiagonal",
        "tridiagonal_solve",
    ]
)


class Record(NamedTuple):
    """What is kept of a state, or with a leading axis, of several.

    Attributes:
        parameters: Kept for every draw.
        paths: Larger arrays, kept for every `stride`th draw. A name with an underscore is private.
        divergences: Those of NUTS since the warm-up.
    """

    parameters: Float[Any, "*draws parameters"]
    paths: dict[str, Any]
    divergences: Int[Any, " *draws"] | int = 0


class Sampler(eqx.Module):
    """A Markov kernel. Its state is a pytree of arrays."""

    @abc.abstractmethod
    def sweep(self, key: PRNGKeyArray, state: PyTree, number: Int[Array, ""]) -> PyTree:
        """The next state. `number` counts the chain's sweeps from zero, with the warm-up."""

    @abc.abstractmethod
    def record(self, state: PyTree) -> Record: ...


class Plan(NamedTuple):
    """After `warmup` sweeps, every `thin`th is a draw, and every `stride`th draw has its paths."""

    seed: int
    warmup: int
    thin: int
    stride: int


class Chain(NamedTuple):
    """A chain's last state, its number of sweeps so far, and its draws."""

    state: PyTree
    sweeps: int
    kept: Record

    @classmethod
    def at(cls, state: PyTree, shapes: Record) -> "Chain":
        return cls(state, 0, jax.tree.map(lambda x: np.zeros((0, *x.shape), x.dtype), shapes))


def record_shapes(sampler: Sampler, state: PyTree) -> Record:
    with jax.enable_x64():
        return jax.eval_shape(lambda own: jax.tree.map(jnp.asarray, sampler.record(own)), state)


def size_of(shapes: PyTree) -> int:
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(shapes))


def continued(
    sampler: Sampler, plan: Plan, chains: Sequence[Chain], draws: int, executor: Any, shown: Shown
) -> list[Chain]:
    """The chains with so many more draws each, after any warm-up that is still due."""
    first = chains[0].sweeps
    last = max(first, plan.warmup) + draws * plan.thin
    shapes = record_shapes(sampler, chains[0].state)
    rows = int(np.clip(_MOST_NUMBERS // max(size_of(shapes), 1), 1, _MOST_ROWS))
    pieces = [[chain.kept] for chain in chains]
    states = [chain.state for chain in chains]
    total = (last - first) * len(chains)
    with progress_bar("Sampling", total, shown, PATIENCE) as advance, traced_once():
        for begin, end in _rounds(plan, first, last, 1 if executor is None else _ROUNDS):
            legs = [_Leg(sampler, plan, i, own, begin, end, rows) for i, own in enumerate(states)]
            for number, (state, kept) in _finished(legs, executor, advance):
                states[number] = state
                pieces[number] += kept
    return [Chain(state, last, _joined(own)) for state, own in zip(states, pieces, strict=True)]


def _rounds(plan: Plan, first: int, last: int, count: int) -> list[tuple[int, int]]:
    """About so many ranges of sweeps, of which none ends between two draws."""
    ends = np.linspace(first, last, count + 1).astype(int)
    ends = np.unique(ends - np.maximum(ends - plan.warmup, 0) % plan.thin).tolist()
    return list(itertools.pairwise(ends))


def _joined(pieces: list[Record]) -> Record:
    """Empties the list, so that only one chain is ever held twice."""
    whole = jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)
    pieces.clear()
    return whole


class _Leg(NamedTuple):
    """The sweeps of one chain from `begin` up to `end`. It can be sent to a worker."""

    sampler: Sampler
    plan: Plan
    chain: int
    state: PyTree
    begin: int
    end: int
    rows: int

    def __call__(self, report: Advance | None = None) -> tuple[PyTree, list[Record]]:
        plan = self.plan
        state = self.state
        done = self.begin
        pieces = []
        wanted = 1  # sweeps in a stretch
        while done < self.end:
            is_warming = done < plan.warmup
            if is_warming:
                blocks = 1
                length = min(wanted, min(plan.warmup, self.end) - done)
            else:
                most = min(self.rows, (self.end - done) // plan.thin)
                blocks = min(max(wanted // plan.thin, 1), most)
                length = plan.thin
            began = time.monotonic()
            with jax.enable_x64():
                found = _stretch(*self.arguments(state, done, blocks, length))
                state, kept = jax.device_get(found)
            speed = blocks * length / (time.monotonic() - began)
            wanted = int(np.clip(_STRETCH * speed, 1, 16 * blocks * length))
            kept = jax.tree.map(lambda rows, count=blocks: rows[:count], kept)
            self._require_finite(kept, done + blocks * length)
            if not is_warming:
                pieces.append(self._thinned(kept, (done - plan.warmup) // plan.thin))
            done += blocks * length
            if report is not None:
                report(blocks * length)
        return state, pieces

    def arguments(self, state: PyTree, *counts: int) -> tuple[Any, ...]:
        stream = np.random.SeedSequence([self.plan.seed, self.chain]).generate_state(2)
        return self.sampler, state, stream, np.array(counts, np.int64), self.rows

    def _thinned(self, kept: Record, first: int) -> Record:
        """Copies, which let go of the stretch's arrays."""
        chosen = slice(-first % self.plan.stride, None, self.plan.stride)
        paths = jax.tree.map(lambda rows: rows[chosen], kept.paths)
        return jax.tree.map(np.array, kept._replace(paths=paths))

    def _require_finite(self, kept: Record, sweeps: int) -> None:
        for name, values in [*kept.paths.items(), ("parameters", kept.parameters)]:
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(values)):
                raise InputError(
                    f"Chain {self.chain} drew {name.lstrip('_')!r} that are not finite within its "
                    f"first {sweeps} sweeps. Look for a diffuse state that the data do not "
                    "identify, a variance that can collapse to zero, or a prior that is too vague."
                )


@jit
def _stretch(
    sampler: Sampler, state: PyTree, stream: Array, counts: Int[Array, " 3"], rows: int
) -> tuple[PyTree, Record]:
    """From the sweep `first`, so many `blocks` of sweeps, with a record after each."""
    first, blocks, length = counts
    key = key_of(stream)

    def sweep(number: Array, own: PyTree) -> PyTree:
        return sampler.sweep(jax.random.fold_in(key, number), own, number)

    def block(row: Array, carry: tuple[PyTree, Record]) -> tuple[PyTree, Record]:
        own, kept = carry
        begin = first + row * length
        own = jax.lax.fori_loop(begin, begin + length, sweep, own)
        return own, jax.tree.map(lambda all, new: all.at[row].set(new), kept, sampler.record(own))

    shapes = record_shapes(sampler, state)
    blank = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, blocks, block, (state, blank))


class _Stopped(Exception):
    """Another chain has failed, or the user has interrupted."""


def _finished(
    legs: list[_Leg], executor: Any, advance: Advance
) -> Iterator[tuple[int, tuple[PyTree, list[Record]]]]:
    if executor is not None:
        for number, result in completed(
            {leg.chain: partial(_remote, leg) for leg in legs}, executor
        ):
            advance(legs[number].end - legs[number].begin)
            yield number, result
        return
    stop = threading.Event()
    lock = threading.Lock()

    def report(count: int) -> None:
        if stop.is_set():
            raise _Stopped
        with lock:
            advance(count)

    with jax.enable_x64():
        threads = min(usable_cores(), len(legs))
        threads = threads if threads > 1 and _can_share_the_cores(legs[0]) else 1
        if threads > 1:
            _stretch.prepare(*legs[0].arguments(legs[0].state, 0, 0, 0))
    # A thread does not inherit the context, which has the program that was traced.
    runs: list[Any] = [contextvars.copy_context().run for _ in legs]
    tasks = {leg.chain: partial(run, leg, report) for leg, run in zip(legs, runs, strict=True)}
    yield from on_threads(tasks, threads, stop.set)


def _remote(leg: _Leg) -> tuple[PyTree, list[Record]]:
    with traced_once():
        return leg()


def _can_share_the_cores(leg: _Leg) -> bool:
    """Not if a user's code gives LAPACK a batch: on two threads at once, that can deadlock."""
    if not runs_directly():
        return False
    if is_own(leg.sampler):
        return True

    def once(state: PyTree) -> Record:
        return leg.sampler.record(leg.sampler.sweep(jax.random.key(0), state, jnp.zeros((), int)))

    return not _has_a_batch(jax.make_jaxpr(once)(leg.state).jaxpr)


def _has_a_batch(jaxpr: Any) -> bool:
    calls = (step for step in jaxpr.eqns if step.primitive.name in _LAPACK)
    is_here = any(math.prod(call.invars[0].aval.shape[:-2]) > 1 for call in calls)
    return is_here or any(map(_has_a_batch, subjaxprs(jaxpr)))
