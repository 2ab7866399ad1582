"""The smoother's covariances for a system of blocks, readable as blocks or as an array."""

import operator
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssfactor.errors import InputError
from ssfactor.kalman._blocks import BlockDiagonal

_MOST_ENTRIES = 2**22


class BlockCovariance(BlockDiagonal):
    """Covariances by period, with their diagonal blocks in the layout of the transition.

    `runs`, `diagonal_entries` and `dense` give the blocks alone. Indexing, arithmetic and NumPy's
    and JAX's functions see `whole`, which has the covariances between blocks too. The structured
    path leaves `whole` out where it would pass four million entries.
    """

    whole: Any

    def __init__(self, blocks: BlockDiagonal, whole: Any) -> None:
        self.runs = blocks.runs
        self.whole = whole

    @classmethod
    def of(
        cls, whole: Float[Array, "periods states states"], like: BlockDiagonal, keep: bool = True
    ) -> "BlockCovariance":
        parts = []
        first = 0
        for count, size in like.layout:
            states = first + np.arange(count * size).reshape(count, size)
            first = first + count * size
            parts.append(BlockDiagonal.stack(whole[:, states[:, :, None], states[:, None, :]]))
        return cls(BlockDiagonal(*parts), whole if keep else None)

    def __jax_array__(self) -> Array:
        if self.whole is None:
            raise InputError(
                "These covariances are too large to keep whole. Read their blocks with "
                '.diagonal_entries() or .dense(), or smooth with method="univariate".'
            )
        return jnp.asarray(self.whole)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._array(), dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) or self.ndim != 3 or index is None or index is Ellipsis:
            return self._array()[index]
        whole = None if self.whole is None else self.whole[index]
        return BlockCovariance(super().__getitem__(index), whole)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or vars(self).get("whole") is None:
            raise AttributeError(name)
        return getattr(self.whole, name)

    def _array(self) -> Any:
        return self.__jax_array__() if self.whole is None else self.whole


def is_kept_whole(periods: int, states: int) -> bool:
    return periods * states**2 <= _MOST_ENTRIES


def _add_arithmetic() -> None:
    def plain(value: Any) -> Any:
        return value._array() if isinstance(value, BlockCovariance) else value

    for name in (
        "add",
        "sub",
        "mul",
        "truediv",
        "pow",
        "matmul",
        "neg",
        "abs",
        "lt",
        "le",
        "gt",
        "ge",
    ):
        act = getattr(operator, name)
        setattr(BlockCovariance, f"__{name}__", lambda *both, act=act: act(*map(plain, both)))
        if hasattr(np.ndarray, f"__r{name}__"):
            setattr(BlockCovariance, f"__r{name}__", lambda a, b, act=act: act(b, plain(a)))


_add_arithmetic()
