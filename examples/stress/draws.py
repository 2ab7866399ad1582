"""Seeded, badly conditioned systems. Each kind has one shape, so that it compiles once."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

import ssfactor as ssf

Arrays = dict[str, Any]
Generator = np.random.Generator


@dataclasses.dataclass(frozen=True)
class Draw:
    """A system as plain arrays, with data. Without `first_cov`, proper states are stationary."""

    arrays: Arrays
    y: Float[np.ndarray, "periods series"]
    diffuse: tuple[int, ...] = ()
    exact: tuple[int, ...] | None = None
    blocks: bool = False

    @property
    def mask(self) -> np.ndarray:
        return np.isin(np.arange(self.arrays["design"].shape[-1]), self.diffuse)

    def system(self, arrays: Arrays | None = None) -> ssf.StateSpace:
        arrays = dict(self.arrays if arrays is None else arrays)
        cov, mask = arrays.pop("first_cov", None), self.mask if self.diffuse else None
        initial = (
            ssf.Initial.stationary(mask)
            if cov is None
            else ssf.Initial.known(np.zeros(len(cov)), cov, mask)
        )
        if self.blocks:
            arrays |= {x: ssf.BlockDiagonal(arrays[x]) for x in ("transition", "state_cov")}
        return ssf.StateSpace(**arrays, initial=initial, exact=self.exact)


def _power(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    return 10 ** rng.uniform(low, high, size)


def _normal(rng: Generator, cov: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(cov)
    return vectors @ (np.sqrt(np.maximum(values, 0)) * rng.normal(size=len(cov)))


def _simulated(
    rng: Generator, arrays: Arrays, periods: int, missing: float = 0, burn: int = 0
) -> np.ndarray:
    """Data from the system, begun at a modest state, with some cells missing."""
    design = np.broadcast_to(arrays["design"], (periods, *arrays["design"].shape[-2:]))
    noise = arrays["obs_cov"] if "obs_cov" in arrays else np.diag(arrays["obs_var"])
    state, rows = rng.normal(size=design.shape[-1]) / np.abs(design).max((0, 1)).clip(1), []
    for t in range(-burn, periods):
        if t >= 0:
            rows.append(design[t] @ state + _normal(rng, noise))
        state = arrays["transition"] @ state + _normal(rng, arrays["state_cov"])
    y = np.array(rows)
    if missing:
        y.flat[rng.choice(y.size, round(missing * y.size), replace=False)] = np.nan
    return y


def vague_trend(rng: Generator) -> Draw:
    """A level, a slope and a season of period two, with a first variance of up to 1e12."""
    noise = _power(rng, -6, 0)
    arrays = {
        "design": np.array([[1.0, 0, 1]]),
        "obs_var": np.array([noise]),
        "transition": np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, -1]]),
        "state_cov": np.diag(noise * _power(rng, -4, 1, 3) * (rng.random(3) < 0.8)),
        "first_cov": _power(rng, 3, 12) * np.eye(3),
    }
    return Draw(arrays, _simulated(rng, arrays, 20, missing=0.1))


def vague_curve(rng: Generator) -> Draw:
    """Three factors of five yields with correlated errors, and a large first variance."""
    decay = rng.uniform(0.02, 0.1) * np.array([3, 12, 36, 60, 120])
    slope, scale = (1 - np.exp(-decay)) / decay, _power(rng, -8, -2)
    share = 1 - _power(rng, -4, 0)
    arrays = {
        "design": np.c_[decay**0, slope, slope - np.exp(-decay)],
        "obs_cov": scale * share ** np.abs(np.subtract.outer(range(5), range(5))),
        "transition": np.diag(rng.uniform(0.9, 1, 3)),
        "state_cov": scale * _power(rng, 0, 2) * (np.eye(3) + 0.3),
        "first_cov": _power(rng, 2, 10) * np.eye(3),
    }
    return Draw(arrays, _simulated(rng, arrays, 6, missing=0.1))


def _regression(rng: Generator, blocks: bool) -> Draw:
    periods, time = 28, np.arange(28)
    year = rng.integers(1900, 2030) + time / rng.choice([1, 4, 12])
    angle = 2 * np.pi * time / _power(rng, 1.5, 3) + rng.uniform(0, 6)
    first = rng.normal(size=periods)
    late = first + _power(rng, -7, -3) * rng.normal(size=periods) + (time > 9) * first[::-1]
    choices = [
        np.c_[year**0, year, year**2],
        np.c_[year**0, np.cos(angle), np.sin(angle)],
        np.c_[year**0, 1990 + time / 260, first],
        np.c_[year**0, first, late],
    ]
    design, noise = choices[rng.integers(4)], _power(rng, -3, 1)
    drift = noise * _power(rng, -4, 0, 3) * (rng.random(3) < 0.3) / np.mean(design**2, 0)
    arrays = {
        "design": design[:, None],
        "obs_var": np.array([noise]),
        "transition": np.eye(3),
        "state_cov": np.diag(drift),
    }
    return Draw(arrays, _simulated(rng, arrays, periods), (0, 1, 2), blocks=blocks)


def collinear(rng: Generator) -> Draw:
    """A diffuse regression on calendar time, a slow cycle, or series that first move as one."""
    return _regression(rng, blocks=False)


def collinear_blocks(rng: Generator) -> Draw:
    """The same, declared in blocks."""
    return _regression(rng, blocks=True)


def repeated_roots(rng: Generator) -> Draw:
    """A stationary AR(4) with a root, or a complex pair, repeated near the unit circle."""
    count = rng.integers(2, 5)
    root = 1 - _power(rng, {2: -3.5, 3: -2.5, 4: -2}[count], -1)
    roots = np.r_[[root] * count, rng.uniform(-0.8, 0.8, 4 - count)] * rng.choice([1, -1])
    if count == 4 and rng.random() < 0.4:
        roots = root * np.exp(1j * rng.uniform(0.05, 1) * np.array([1, 1, -1, -1]))
    shock = _power(rng, -4, 2)
    arrays = {
        "design": np.eye(1, 4),
        "obs_var": shock * _power(rng, -3, 6, 1) * (rng.random() < 0.5),
        "transition": np.vstack([-np.poly(roots).real[1:], np.eye(3, 4)]),
        "state_cov": np.diag([shock, 0, 0, 0]),
    }
    return Draw(arrays, _simulated(rng, arrays, 18, burn=rng.choice([0, 200])))


def _factors(rng: Generator, noise: np.ndarray) -> Arrays:
    return {
        "design": rng.normal(size=(len(noise), 2)),
        "obs_var": noise,
        "transition": rng.uniform(-0.45, 0.45, (2, 2)),
        "state_cov": np.eye(2),
    }


def tiny_variance(rng: Generator) -> Draw:
    """Two factors of five series, one of which has a variance as small as 1e-18."""
    arrays = _factors(rng, rng.permutation(np.r_[_power(rng, -18, -5), _power(rng, -1, 1, 4)]))
    return Draw(arrays, _simulated(rng, arrays, 7), exact=())


def twin_series(rng: Generator) -> Draw:
    """The same, with two or three series that are nearly equal and nearly without noise."""
    count, tiny = rng.integers(2, 4), _power(rng, -14, -4)
    arrays = _factors(rng, np.r_[tiny * _power(rng, 0, 1, count), _power(rng, -1, 1, 5 - count)])
    arrays["design"][:count] = arrays["design"][0] + tiny**0.5 * rng.normal(size=(count, 2))
    return Draw(arrays, _simulated(rng, arrays, 7, missing=0.1))


def mixture(rng: Generator) -> Draw:
    """A diffuse trend, a vague cycle, zero and tiny variances, gaps, and units far apart."""
    arrays = {
        "design": rng.normal(size=(3, 4)) * [1, 0, 1, 1],
        "obs_var": np.array([0, _power(rng, -12, 0), 1]),
        "transition": np.diag([1, 1, *rng.uniform(0.5, 0.999, 2)]) + np.diag([1.0, 0, 0], 1),
        "state_cov": np.diag(_power(rng, -4, 0, 4) * [rng.integers(2), 1, 1, 1]),
        "first_cov": np.diag([0, 0, *_power(rng, 0, 9, 2)]),
    }
    y = _simulated(rng, arrays, 10, missing=0.2)
    series, states = _power(rng, -4, 4, 3), _power(rng, -4, 4, 4)
    arrays["design"] = arrays["design"] * np.outer(series, 1 / states)
    arrays["obs_var"] = arrays["obs_var"] * series**2
    arrays["transition"] = arrays["transition"] * np.outer(states, 1 / states)
    arrays |= {x: arrays[x] * np.outer(states, states) for x in ("state_cov", "first_cov")}
    return Draw(arrays, y * series, (0, 1))


KINDS: dict[str, Callable[[Generator], Draw]] = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        vague_trend,
        vague_curve,
        collinear,
        collinear_blocks,
        repeated_roots,
        tiny_variance,
        twin_series,
        mixture,
    )
}


def draw(kind: str, seed: int) -> Draw:
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))
