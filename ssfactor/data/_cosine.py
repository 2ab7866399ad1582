"""The cosine basis over the columns of a panel."""

import numpy as np
from jaxtyping import Float


def cosine_basis(n_series: int, n_factors: int) -> Float[np.ndarray, "series factors"]:
    """The first discrete cosines over the series' positions, each with mean square one."""
    basis = np.cos(np.pi * np.outer(np.arange(n_series) + 0.5, np.arange(n_factors)) / n_series)
    return basis / np.sqrt(np.mean(basis**2, axis=0))
