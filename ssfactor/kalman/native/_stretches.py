"""The structured path's likelihood, as `src/stretches.h` takes it.

There the cells are one more signal, which is minus one, and each of the last states is another,
which is zero but covaries with the end state. So all rows of `mixing` are treated alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssfactor.kalman._numerics import LOG_2PI
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman.native._gradient import Arrays, Value, differentiable
from ssfactor.kalman.structured import Belief, Motion, Signals, Strain, signals_loglik, spans

Count = Float[Array, ""]

# The slopes that take products of their own, and the array that each is for.
_COSTLY = {"basis": "exposure", "effects": "effects", "means": "means"}


class _Terms(NamedTuple):
    """The kernel's arrays, in its order."""

    basis: Float[Array, "stretches rows states"]
    effects: Float[Array, "stretches rows columns"]
    signal_cov: Float[Array, "stretches rows rows"]
    with_end: Float[Array, "stretches rows states"]
    mixing: Float[Array, "stretches cells rows"]
    cells_cov: Float[Array, "stretches cells cells"]
    carry: Float[Array, "stretches carried"]
    shocks: Float[Array, "stretches shocked"]
    means: Float[Array, "1 states columns"]
    cov: Float[Array, "1 states states"]


def stretched_loglik(signals: Signals, first: Belief, count: Count) -> Value:
    """`structured.signals_loglik`, by the kernel."""
    return differentiable(_by_kernel, _by_scan, signals._asdict() | first._asdict(), count)


def _parts(arrays: Arrays) -> tuple[Signals, Belief]:
    signals = Signals(*(arrays[name] for name in Signals._fields))
    return signals, Belief(arrays["means"], arrays["cov"])


def _by_scan(arrays: Arrays, count: Count) -> Value:
    return signals_loglik(*_parts(arrays), count)


def _by_kernel(wanted: list[str], arrays: Arrays, count: Count) -> tuple[Value, Arrays]:
    point = {name: arrays[name] for name in wanted}
    terms, pull_back = jax.vjp(lambda own: _terms(*_parts(arrays | own)), point)
    spared = [name for name, source in _COSTLY.items() if source not in wanted]
    shapes = [
        term.shape if wanted and name not in spared else (0,)
        for name, term in terms._asdict().items()
    ]
    signals = _parts(arrays)[0]
    by_state = terms.basis.shape[::2]
    shapes = [(2,), *shapes, by_state, signals.cells.shape, signals.cells.shape]
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    run = jax.ffi.ffi_call("ssfactor_stretches", results, vmap_method="expand_dims")
    motions = signals.motions
    positions = (_positions(motions, first) for first in (_first_carried(motions), 0))
    value, *slopes, variances, cell_variances, precisions = run(*terms, *positions)

    squares = jnp.einsum("sc,sck->sk", precisions, terms.mixing**2)
    strain = Strain(
        variances,
        jnp.sum(squares[..., None] * terms.basis**2, axis=1),
        jnp.max(cell_variances * precisions, axis=1),
        jnp.max(signals.cells**2 * precisions, axis=1),
    )
    found = Rounded(value[0] - count * LOG_2PI / 2, value[1] + strain.error)
    pairs = zip(slopes, terms, strict=True)
    whole = _Terms(*(slope if slope.size else jnp.zeros_like(term) for slope, term in pairs))
    return found, pull_back(whole)[0]


def _terms(signals: Signals, first: Belief) -> _Terms:
    stretches = len(signals.cells)
    last = len(signals.last)
    around = (1, last)

    def padded(array: Array, rows: tuple[int, int], columns: tuple[int, int] = (0, 0)) -> Array:
        return jnp.pad(array, ((0, 0), rows, columns))

    def entries(blocks: Sequence[Array]) -> Array:
        nothing = jnp.zeros((stretches, 0))
        return jnp.hstack([nothing, *(each.reshape(stretches, -1) for each in blocks)])

    rows = signals.mixing.shape[-1] + 1
    states = len(first.cov)
    wide = signals.exposure.shape[-1]
    passed_on, lasting = np.zeros((2, 1, rows, states))
    passed_on[0, rows - 2 * last : rows - last, wide:] = np.eye(last)
    lasting[0, rows - last :, wide:] = np.eye(last)
    motions = signals.motions[_first_carried(signals.motions) :]
    return _Terms(
        basis=padded(signals.exposure, (1, 2 * last), (0, last)) + passed_on,
        effects=padded(signals.effects, around).at[:, 0, 0].set(-1),
        signal_cov=padded(signals.noise_cov, around, around),
        with_end=padded(signals.noise_with_end, around) + lasting,
        mixing=jnp.concatenate([signals.cells[..., None], signals.mixing], axis=-1),
        cells_cov=signals.cells_cov,
        carry=entries([_carry(motion) for motion in motions]),
        shocks=entries([motion.shock_cov for motion in signals.motions]),
        means=first.means[None],
        cov=first.cov[None],
    )


def _first_carried(motions: list[Motion]) -> int:
    """The groups before this one stay where they are."""
    return next((i for i, motion in enumerate(motions) if motion.carry is not None), len(motions))


def _carry(motion: Motion) -> Float[Array, "stretches count size size"]:
    identity = np.eye(motion.shock_cov.shape[-1])
    return jnp.broadcast_to(
        identity if motion.carry is None else motion.carry, motion.shock_cov.shape
    )


def _positions(motions: list[Motion], first: int) -> Int[np.ndarray, "entries 2"]:
    """The row and column of each entry in the blocks of the groups from `first` on, as floats."""
    pairs = [np.zeros((0, 2))]
    for motion, rows in list(zip(motions, spans(motions), strict=True))[first:]:
        states = np.arange(rows.start, rows.stop).reshape(motion.shock_cov.shape[-3:-1])
        both = np.broadcast_arrays(states[:, :, None], states[:, None, :])
        pairs.append(np.stack(both, axis=-1).reshape(-1, 2))
    return np.vstack(pairs)
