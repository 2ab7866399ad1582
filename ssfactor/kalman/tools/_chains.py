"""The states as a Markov chain, and the law of the cells that are read from it.

Given the data, the states are a Markov chain in either direction from the last row with data:

    forwards    a[t+1] = c[t] + T[t] a[t] + u[t], which is the filter over missing rows;
    backwards   a[t] given a[t+1] and the data up to t, as in Rauch, Tung and Striebel (1965).

The chains run in NumPy, because each request has a length of its own and would be compiled anew.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ssfactor.gaussian import Conditional, Gaussian, carried
from ssfactor.kalman._system import StateSpace


class Link(NamedTuple):
    """One period of a chain: how its state follows from the one before, and the cell to read."""

    step: Conditional | None
    readout: Float[np.ndarray, " states"] | None


def steps_of(system: StateSpace, count: int) -> list[Conditional]:
    """For each period, the next state given this one."""
    size = system.n_states
    shift = np.zeros(size) if system.state_intercept is None else system.state_intercept
    parts = (system.transition, (size, size)), (shift, (size,)), (system.state_cov, (size, size))
    slopes, shifts, covs = (np.broadcast_to(part, (count, *shape)) for part, shape in parts)
    return [
        Conditional(*row, np.zeros((size, 0))) for row in zip(slopes, shifts, covs, strict=True)
    ]


def step_back(filtered: Gaussian, forwards: Conditional) -> Conditional:
    step = filtered.reversed(forwards.slope, forwards.cov)
    return step._replace(shift=step.shift - step.slope @ forwards.shift)


def chain(
    start: Gaussian, links: Iterable[Link]
) -> tuple[Gaussian, Float[np.ndarray, "cells states"]]:
    """The cells' law, less the covariance inherited from `start`, and their slopes on it."""
    mean, flat, size = start.mean, start.flat, len(start.mean)
    slope, cov, with_state = np.eye(size), np.zeros((size, size)), np.zeros((0, size))
    means, slopes, flats, covs = [], [], [], []
    for step, readout in links:
        if step is not None:
            mean, slope = step.shift + step.slope @ mean, step.slope @ slope
            cov, flat = step.slope @ cov @ step.slope.T + step.cov, step.directions(flat)
            with_state = with_state @ step.slope.T
        if readout is not None:
            with_state = np.vstack([with_state, readout @ cov])
            means.append(readout @ mean)
            slopes.append(readout @ slope)
            flats.append(carried(readout[None], flat)[0])
            covs.append(with_state @ readout)
    lower = stacked(covs)
    law = Gaussian(np.array(means), lower + np.tril(lower, -1).T, stacked(flats))
    return law, np.reshape(slopes, (len(means), size))


def stacked(rows: list[np.ndarray]) -> Float[np.ndarray, "rows longest"]:
    """Rows of different lengths, filled up with zeros."""
    matrix = np.zeros((len(rows), max(map(len, rows), default=0)))
    for filled, row in zip(matrix, rows, strict=True):
        filled[: len(row)] = row
    return matrix
