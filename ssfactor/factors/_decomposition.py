"""The leading principal components of a complete matrix.

This is SciPy rather than JAX: the work is one BLAS and one LAPACK call, LAPACK can stop after a few
eigenvectors, and a backtest's windows of changing length would each compile anew.
"""

import numpy as np
import scipy.linalg
from jaxtyping import Float

Values = Float[np.ndarray, "periods series"]

# Beyond this, a few dozen passes over the data cost less than forming their cross-products.
_LANCZOS_SIZE = 1000


def principal_axes(
    values: Values, count: int
) -> tuple[Float[np.ndarray, " factors"], Float[np.ndarray, "series factors"]]:
    """The largest eigenvalues of `values.T @ values`, falling, and orthonormal eigenvectors."""
    wide = values.shape[1] > values.shape[0]
    tall = values.T if wide else values
    size = tall.shape[1]
    if size > _LANCZOS_SIZE and 50 * count <= size:
        product = scipy.sparse.linalg.LinearOperator(
            (size, size), lambda vector: tall.T @ (tall @ vector), dtype=float
        )
        first = np.random.default_rng(0).standard_normal(size)
        roots, vectors = scipy.sparse.linalg.eigsh(product, count, which="LA", v0=first)
    else:
        roots, vectors = scipy.linalg.eigh(tall.T @ tall, subset_by_index=(size - count, size - 1))
    roots = np.maximum(roots[::-1], 0)
    vectors = vectors[:, ::-1]
    # Unlike a division by the singular values, QR copes with one that is zero.
    return roots, np.linalg.qr(tall @ vectors)[0] if wide else vectors


def zero_filled(values: Values) -> Values:
    """Missing cells at zero, which is the centre of scaled data. Complete data are not copied."""
    missing = np.isnan(values)
    return np.where(missing, 0, values) if missing.any() else values


def principal_loadings(values: Values, n_factors: int) -> Float[np.ndarray, "series factors"]:
    """Loadings with mean square one and a positive sum, with missing cells at zero."""
    axes = principal_axes(zero_filled(values), n_factors)[1]
    return axes * positive_signs(axes) * np.sqrt(len(axes))


def positive_signs(loadings: Float[np.ndarray, "series factors"]) -> Float[np.ndarray, " factors"]:
    """Signs that give each column a positive sum; or, if that is zero, a positive first entry."""
    sums = loadings.sum(0)
    margin = 1e-9 * np.abs(loadings).sum(0)
    first = loadings[np.argmax(np.abs(loadings) > margin, axis=0), np.arange(len(sums))]
    return np.where(np.where(np.abs(sums) > margin, sums, first) < 0, -1, 1)
