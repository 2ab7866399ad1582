"""Starting values for one LAD factor, from the smoothed objective (13) of Kristensen (2014).

Alternating medians stop at the first kink that neither step can leave alone, so the quality of
the answer is decided here, where the mean of sqrt(residual² + d²) has no kinks.

All of it is in double precision. The medians that follow keep any error in their start, and now
and then turn it into another local minimum.
"""

import numpy as np
from jaxtyping import Float
from scipy.linalg import eigh

from ssfactor.factors._weighted_median import lad_slopes

Cells = Float[np.ndarray, "periods series"]
Factor = Float[np.ndarray, " periods"]
Loadings = Float[np.ndarray, " series"]

# These three are in units of the median absolute cell.
_WIDEST = 0.3
_CLIP = 3.0
_LARGEST = 1e12
_STAGES = 4
_STEPS = 60
_TOLERANCE = 1e-3


def smoothed_factor(values: Cells, loadings: Loadings | None = None) -> Factor:
    """Lower the smoothed objective from `loadings`, or from a robust guess. Some cell is not zero.

    The smoothing d narrows in stages to the paper's 1 / (periods * series), because steps taken
    at that d are tiny. It is relative to the median absolute cell, so that units do not matter.
    """
    typical = _typical_size(values)
    cells = np.clip(values / typical, -_LARGEST, _LARGEST, order="C")
    missing = np.isnan(cells)
    filled = np.where(missing, 0, cells)
    if loadings is None:
        loadings = _clipped_component(filled)
    factor = lad_slopes(cells, loadings)
    point = np.concatenate([factor, loadings])
    observed = 1.0 - missing if missing.any() else 1.0
    for smoothing in np.geomspace(_WIDEST, 1 / values.size, _STAGES):
        point = _descend(filled, observed, point, float(smoothing))
    return typical * point[: len(values)]


def _typical_size(values: Cells) -> float:
    """The median absolute cell, leaving out the zeros."""
    sizes = np.abs(values)
    sizes = sizes[sizes > 0]
    # Several times faster than np.median, which partitions about both middle cells and the last.
    middle = len(sizes) // 2
    sizes.partition(middle)
    return float(sizes[middle] + sizes[: len(sizes) - middle].max()) / 2


def _clipped_component(cells: Cells) -> Loadings:
    """The first principal component, after clipping so that it cannot be one wild cell."""
    clipped = np.clip(cells, -_CLIP, _CLIP)
    wide = clipped.shape[1] > len(clipped)
    gram = clipped @ clipped.T if wide else clipped.T @ clipped
    vector = eigh(gram, subset_by_index=[len(gram) - 1] * 2, check_finite=False)[1][:, 0]
    loadings = vector @ clipped if wide else vector
    return loadings / np.linalg.norm(loadings)


def _descend(
    cells: Cells, observed: Cells | float, point: Float[np.ndarray, " unknowns"], smoothing: float
) -> Float[np.ndarray, " unknowns"]:
    """Reweighted least squares with momentum, on the factor followed by the loadings."""
    periods = len(cells)
    tiny = np.finfo(float).tiny
    weights = np.empty_like(cells)
    weighted = np.empty_like(cells)
    ahead = point
    run = 0
    for _ in range(_STEPS):
        factor = ahead[:periods]
        loadings = ahead[periods:]
        np.dot(factor[:, None], loadings[None], out=weights)
        weights -= cells
        weights *= weights
        weights += smoothing**2
        np.divide(observed, np.sqrt(weights, out=weights), out=weights)
        np.multiply(weights, cells, out=weighted)
        loadings = factor @ weighted / (factor**2 @ weights + tiny)
        loadings /= np.sqrt(loadings @ loadings) + tiny
        factor = weighted @ loadings / (weights @ loadings**2 + tiny)
        new = np.concatenate([factor, loadings])
        move = new - point
        point = new
        shift = move[periods:]
        if run > 2 and shift @ shift < _TOLERANCE**2:
            break
        # Momentum starts afresh whenever the step opposes it.
        run = run + 1 if (loadings - ahead[periods:]) @ shift >= 0 else 0
        ahead = point + run / (run + 3) * move
    return point
