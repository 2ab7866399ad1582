"""The information's axes that matter for a few quantities, without the whole matrix.

The variance of a quantity with slopes g is g'H⁻¹g. Block Lanczos (Golub and Underwood, 1977) builds
an orthonormal basis V of g, Hg, H²g and so on, from products with H alone. Then g'V(V'HV)⁻¹V'g
rises to that variance, and its error is of the order of the residual's square.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from jaxtyping import Float

from ssfactor.estimation._uncertainty import FLAT
from ssfactor.limits import require_memory

Columns = Float[np.ndarray, "size columns"]

_RESIDUAL = 1e-4  # as a share of the slopes
_DEPENDENT = 1e-6  # what a new column of unit length must have beyond the basis
_BETWEEN_CHECKS = 1.25  # the growth of the basis


def relevant_axes(
    product: Callable[[Columns], Columns], wanted: Columns, barred: Columns
) -> tuple[Float[np.ndarray, " axes"], Columns]:
    """Eigenvalues and vectors of H in a subspace that holds H⁻¹ `wanted`.

    Args:
        product: Multiplies by H, whose diagonal should be near one.
        wanted: The quantities' slopes.
        barred: Orthonormal directions that are left out of H.
    """
    size = len(wanted)
    wanted = wanted - barred @ (barred.T @ wanted)
    basis = np.zeros((size, 0))
    images = np.zeros((size, 0))
    block = _beyond(wanted, barred)
    check_at = 0.0
    while True:
        if block.size:
            require_memory(4 * (basis.size + block.size), "These standard errors")
            block_images = product(block)
            block_images -= barred @ (barred.T @ block_images)
            basis = np.hstack([basis, block])
            images = np.hstack([images, block_images])
            block = _beyond(block_images, np.hstack([barred, basis]))
        if block.size and basis.shape[1] < check_at:
            continue
        check_at = _BETWEEN_CHECKS * basis.shape[1]
        projected = basis.T @ images
        values, turn = np.linalg.eigh((projected + projected.T) / 2)
        vectors = basis @ turn
        firm = values > FLAT
        along = vectors.T @ wanted
        solved = images @ (turn[:, firm] @ (along[firm] / values[firm, None]))
        residual = np.linalg.norm(wanted - solved - vectors[:, ~firm] @ along[~firm], axis=0)
        if not block.size or (residual <= _RESIDUAL * np.linalg.norm(wanted, axis=0)).all():
            return values, vectors


def _beyond(columns: Columns, basis: Columns) -> Columns:
    """An orthonormal basis of what these columns add to another."""
    sizes = np.linalg.norm(columns, axis=0)
    rest = columns[:, sizes > 0] / sizes[sizes > 0]
    for _ in range(2):  # the second pass removes the first one's rounding error
        rest = rest - basis @ (basis.T @ rest)
    if not rest.size:
        return rest
    vectors, values, _ = scipy.linalg.svd(rest, full_matrices=False)
    return vectors[:, values > _DEPENDENT]
