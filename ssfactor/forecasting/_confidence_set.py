"""The model confidence set of Hansen, Lunde and Nason (2011).

While some models are left, the one whose loss exceeds their average most clearly is tested, and
then removed. A model's p-value is the largest met up to its removal.

The statistics have the bandwidth of the fixed-b test, and each resample is studentised in the same
way. Resampling single origins then gives their law even if the losses are dependent (Gonçalves and
Vogelsang, 2011), where a block bootstrap with one variance rejects too often in short samples.
"""

import numpy as np
from jaxtyping import Float

from ssfactor.forecasting._accuracy_tests import bandwidth
from ssfactor.regression import studentized_sums


def confidence_pvalues(
    losses: Float[np.ndarray, "origins models"], horizon: int, draws: int, seed: int
) -> Float[np.ndarray, " models"]:
    """A model is in the set of coverage 1 - a if its p-value is above a."""
    count, models = losses.shape
    rows = np.random.default_rng(seed).integers(count, size=(draws, count))
    width = bandwidth(count, horizon)
    left = np.arange(models)
    pvalues = np.ones(models)
    largest = 0.0
    while np.ptp(losses[:, left], axis=1).any():
        excess = (losses[:, left] - losses[:, left].mean(1, keepdims=True)).T
        excess = excess / np.abs(excess).max()
        found = studentized_sums(excess, width)
        # A loss that is the same amount worse at every origin has no variance to be measured by.
        found = np.where((np.ptp(excess, axis=1) == 0) & (excess[:, 0] > 0), np.inf, found)
        null = np.max([studentized_sums((x - x.mean())[rows], width) for x in excess], axis=0)
        largest = max(largest, (1 + np.sum(null >= found.max())) / (1 + draws))
        pvalues[left[found.argmax()]] = largest
        left = np.delete(left, found.argmax())
    return pvalues
