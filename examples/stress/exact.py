"""The right answers, from the joint covariance of all cells and states in mpmath.

A flat prior is a variance of 1e70. The working precision leaves over 50 digits after that, the
conditioning and a numerical derivative have taken theirs.
"""

from typing import Any, NamedTuple

import mpmath
import numpy as np

from examples.stress.draws import Arrays, Draw

_DIGITS = 260
_FLAT = 70
_STEP = 55


class Answer(NamedTuple):
    """What a path returns. A part that it lacks is None; a covariance that is infinite is NaN."""

    loglik: float | None = None
    slopes: dict[str, float] | None = None
    filtered: tuple[np.ndarray, np.ndarray] | None = None
    smoothed: tuple[np.ndarray, np.ndarray] | None = None


def directions(draw: Draw) -> Arrays:
    """For each array, a change that moves each entry by a share of itself."""
    rng, found = np.random.default_rng(0), {}
    for name, array in draw.arrays.items():
        shares = rng.uniform(0.5, 1.5, array.shape[-1] if name.endswith("cov") else array.shape)
        found[name] = array * (np.add.outer(shares, shares) if name.endswith("cov") else shares)
    return found


def answer(draw: Draw) -> Answer:
    with mpmath.workdps(_DIGITS):
        arrays = {name: _exactly(array) for name, array in draw.arrays.items()}
        joint, step = _Joint(draw, arrays), mpmath.mpf(10) ** -_STEP
        slopes = {}
        for name, direction in directions(draw).items():
            moved = _Joint(draw, arrays | {name: arrays[name] + _exactly(direction) * step})
            slopes[name] = float((moved.loglik - joint.loglik) / step)
        return Answer(float(joint.loglik), slopes, *joint.moments())


def _exactly(array: np.ndarray) -> np.ndarray:
    return np.frompyfunc(mpmath.mpf, 1, 1)(array)


class _Joint:
    def __init__(self, draw: Draw, arrays: Arrays) -> None:
        (periods, series), self.transition = draw.y.shape, arrays["transition"]
        self.design = np.broadcast_to(arrays["design"], (periods, series, len(self.transition)))
        self.cells = np.argwhere(~np.isnan(draw.y))
        self.covs = [_first_cov(draw, arrays)]
        for _ in range(periods - 1):
            self.covs.append(
                self.transition @ self.covs[-1] @ self.transition.T + arrays["state_cov"]
            )
        noise = arrays["obs_cov"] if "obs_cov" in arrays else np.diag(arrays["obs_var"])
        self.later = [self._with_later_states(t, i) for t, i in self.cells]
        # Cholesky's factor of the cells' covariance, row by row.
        self.root: list[list[Any]] = []
        for k, (t, i) in enumerate(self.cells):
            row = [
                mpmath.fdot(self.design[t, i], self.later[j][t - s]) + noise[i, other] * int(s == t)
                for j, (s, other) in enumerate(self.cells[: k + 1])
            ]
            solved = self._whitened(row[:k])
            self.root.append([*solved, mpmath.sqrt(row[k] - mpmath.fdot(solved, solved))])
        self.errors = self._whitened(_exactly(draw.y[tuple(self.cells.T)]))
        log_det = 2 * mpmath.log(mpmath.fprod(row[-1] for row in self.root))
        constant = len(self.cells) * mpmath.log(2 * mpmath.pi)
        flat = len(draw.diffuse) * _FLAT * mpmath.log(10)
        self.loglik = -(constant + log_det - flat + mpmath.fdot(self.errors, self.errors)) / 2

    def moments(self) -> tuple[Any, Any]:
        filtered, smoothed = [], []
        with_signal = [self._with_earlier_states(t, i) for t, i in self.cells]
        for t, cov in enumerate(self.covs):
            cross = [
                self.later[k][t - s] if s <= t else with_signal[k][t]
                for k, (s, _) in enumerate(self.cells)
            ]
            white = np.array([self._whitened(row) for row in np.transpose(cross)])
            for laws, count in ((filtered, np.sum(self.cells[:, 0] <= t)), (smoothed, None)):
                part = white[:, :count]
                laws.append((part @ np.array(self.errors[:count], object), cov - part @ part.T))
        return _as_floats(filtered), _as_floats(smoothed)

    def _with_later_states(self, t: int, i: int) -> list[np.ndarray]:
        """A cell's covariance with the states from its own period on."""
        found = [self.covs[t] @ self.design[t, i]]
        for _ in self.covs[t + 1 :]:
            found.append(self.transition @ found[-1])
        return found

    def _with_earlier_states(self, t: int, i: int) -> list[np.ndarray]:
        row, found = self.design[t, i], []
        for cov in reversed(self.covs[:t]):
            row = row @ self.transition
            found.append(cov @ row)
        return found[::-1]

    def _whitened(self, values: Any) -> list[Any]:
        solved: list[Any] = []
        for value, row in zip(values, self.root, strict=False):
            solved.append((value - mpmath.fdot(row[:-1], solved)) / row[-1])
        return solved


def _first_cov(draw: Draw, arrays: Arrays) -> np.ndarray:
    proper, size = np.outer(~draw.mask, ~draw.mask).astype(int), len(draw.mask)
    flat = np.diag(draw.mask.astype(int)) * mpmath.mpf(10) ** _FLAT
    if "first_cov" in arrays or draw.mask.all():
        return arrays.get("first_cov", 0) * proper + flat
    transition, shocks = (arrays[name] * proper for name in ("transition", "state_cov"))
    left = mpmath.eye(size**2) - mpmath.matrix(np.kron(transition, transition).tolist())
    return np.reshape(list(mpmath.lu_solve(left, shocks.ravel().tolist())), (size, size)) + flat


def _as_floats(laws: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    mean, cov = (np.array(part).astype(float) for part in zip(*laws, strict=True))
    cov[np.abs(cov).max((1, 2)) > 10.0 ** (_FLAT - 25)] = np.nan
    return mean, cov
