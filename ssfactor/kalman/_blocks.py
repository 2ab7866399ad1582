"""Block-diagonal matrices that are never multiplied out."""

from operator import index
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ssfactor.errors import InputError
from ssfactor.kalman._numerics import as_array, diagonal


class Run(eqx.Module):
    """Consecutive blocks of one size. Without `blocks`, each is `fill` times the identity."""

    blocks: Any
    count: int = eqx.field(static=True)
    size: int = eqx.field(static=True)
    fill: int = eqx.field(static=True, default=0)

    @property
    def width(self) -> int:
        return self.count * self.size

    @property
    def is_identity(self) -> bool:
        return self.blocks is None and self.fill == 1

    @property
    def is_zero(self) -> bool:
        return self.blocks is None and self.fill == 0

    @property
    def varies(self) -> bool:
        return self.blocks is not None and self.blocks.ndim == 4

    def array(self, dtype: Any) -> Float[Array, "*periods count size size"]:
        if self.blocks is not None:
            return jnp.asarray(self.blocks, dtype)
        return jnp.tile(self.fill * jnp.eye(self.size, dtype=dtype), (self.count, 1, 1))


def spread_out(
    blocks: Float[Array, "*batch count size size"],
) -> Float[Array, "*batch width width"]:
    """Blocks as the dense matrix that has them on its diagonal."""
    *batch, count, size, _ = blocks.shape
    same = jnp.eye(count, dtype=bool).reshape((1,) * len(batch) + (count, 1, count, 1))
    return jnp.where(same, blocks[..., None, :], 0).reshape(*batch, count * size, count * size)


def joined(squares: list[Array]) -> Float[Array, "*batch width width"]:
    """Square matrices, of which some may vary over time, along one diagonal."""
    batch = jnp.broadcast_shapes(*(square.shape[:-2] for square in squares))
    total = sum(square.shape[-1] for square in squares)
    before = 0
    rows = []
    for square in squares:
        width = square.shape[-1]
        widths = [(0, 0)] * (len(batch) + 1) + [(before, total - before - width)]
        rows.append(jnp.pad(jnp.broadcast_to(square, (*batch, width, width)), widths))
        before += width
    return jnp.concatenate(rows, axis=-2)


class BlockDiagonal(eqx.Module):
    """A block-diagonal `transition`, `state_cov` or initial covariance, from its parts in order.

    A part is a square matrix or another `BlockDiagonal`, and varies over time if it has one more
    leading axis. Giving both `transition` and `state_cov` this way, with parts of the same
    shapes, selects the filter's structured path.

    There every diffuse state must be identified, and no observation may follow exactly from others.
    Otherwise the call raises, or under a trace the square-root path answers. A gradient keeps one
    covariance for every 16 periods or 48 cells, and the smoother about 2√n. `kalman_filter` returns
    every full covariance, and so runs on the univariate path.
    """

    runs: tuple[Run, ...]

    def __init__(self, *parts: Any) -> None:
        runs: list[Run] = []
        for part in parts:
            if isinstance(part, BlockDiagonal | Run):
                runs += part.runs if isinstance(part, BlockDiagonal) else [part]
            elif (matrix := as_array(part)).ndim in (2, 3):
                runs += self.stack(matrix[..., None, :, :]).runs
            else:
                raise InputError(f"A block must be a square matrix; its shape is {matrix.shape}.")
        if not runs or len({len(run.blocks) for run in runs if run.varies}) > 1:
            raise InputError("Give one or more blocks, and the same periods to those that vary.")
        self.runs = tuple(runs)

    @classmethod
    def identity(cls, count: int, size: int = 1) -> Self:
        """`count` identity blocks of `size` states each."""
        return cls(Run(None, index(count), index(size), fill=1))

    @classmethod
    def zeros(cls, count: int, size: int = 1) -> Self:
        """`count` blocks of zeros, of `size` states each."""
        return cls(Run(None, index(count), index(size)))

    @classmethod
    def diagonal(cls, entries: Float[ArrayLike, "*periods count"]) -> Self:
        """A diagonal matrix of these `entries`."""
        return cls.stack(as_array(entries)[..., None, None])

    @classmethod
    def stack(cls, blocks: Float[ArrayLike, "*periods count size size"]) -> Self:
        """Many small blocks of one size."""
        array = as_array(blocks)
        if array.ndim not in (3, 4) or array.shape[-1] != array.shape[-2]:
            raise InputError(f"Blocks must be count by size by size; their shape is {array.shape}.")
        return cls(Run(array, array.shape[-3], array.shape[-1]))

    @property
    def layout(self) -> tuple[tuple[int, int], ...]:
        return tuple((run.count, run.size) for run in self.runs)

    @property
    def shape(self) -> tuple[int, ...]:
        periods = [len(run.blocks) for run in self.runs if run.varies][:1]
        return (*periods, *[sum(run.width for run in self.runs)] * 2)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, periods: Any) -> "BlockDiagonal":
        return BlockDiagonal(
            *(Run(r.blocks[periods], r.count, r.size) if r.varies else r for r in self.runs)
        )

    def dense(self, dtype: Any = float) -> Float[Array, "*periods width width"]:
        """The whole matrix."""
        return joined([spread_out(run.array(dtype)) for run in self.runs])

    def diagonal_entries(self) -> Float[Array, "*periods width"]:
        """The entries on the diagonal."""
        parts = [diagonal(run.array(float)) for run in self.runs]
        batch = self.shape[:-2]
        return jnp.concatenate(
            [jnp.broadcast_to(x, batch + x.shape[-2:]).reshape(*batch, -1) for x in parts], -1
        )
