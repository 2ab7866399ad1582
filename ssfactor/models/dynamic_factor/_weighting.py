"""From the adaptive model's parameters and a sample to its variances, for slow series too."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ssfactor import kalman
from ssfactor.data import fingerprint
from ssfactor.estimation import VAR
from ssfactor.models.dynamic_factor._bridges import chosen_bridges
from ssfactor.models.dynamic_factor._scales import Adaptation, ByCell, Scales, scales_of
from ssfactor.models.frame._sample import Sample, padded


class _Recursion(NamedTuple):
    """A sample's values, and what the recursion finds in its fast series."""

    values: ByCell
    scales: Scales
    factors: Float[np.ndarray, "periods factors"]
    errors: ByCell  # shrunk where they are outliers


class FactorWeighting(NamedTuple):
    """How any data are turned into variances: the recursion at parameters that stay fixed."""

    loadings: Float[np.ndarray, "series factors"]
    variances: Float[np.ndarray, " series"]
    persistence: Float[np.ndarray, " series"]
    var: VAR
    constants: Adaptation = Adaptation()
    bridges: Float[Array | np.ndarray, "slow series"] | None = None

    def scales(self, sample: Sample, count: int) -> Scales:
        known = _FOUND.setdefault(sample, {})
        key = (fingerprint(self), kalman.rounded_up(count))
        if key not in known:
            known.clear()
            known[key] = self._scales(sample, kalman.rounded_up(count))
        return Scales(*(part[:count] for part in known[key]))

    def chosen_bridges(self, sample: Sample) -> Float[np.ndarray, "slow series"]:
        """Starting values, which are zero but for the few that the data ask for."""
        values, found, factors, errors = self._recursion(sample, len(sample.values))
        rows = []
        for column, summing in _sums(sample, len(values)):
            seen = ~np.isnan(values[:, column])
            sds = np.sqrt(summing**2 @ found.common)
            weighted = summing[seen] / sds[seen, None]
            given = weighted @ np.column_stack([factors, np.ones(len(values))])
            rows.append(chosen_bridges(values[seen, column] / sds[seen], given, weighted @ errors))
        return np.reshape(rows, (-1, len(self.loadings)))

    def _recursion(self, sample: Sample, count: int) -> _Recursion:
        values = padded(sample.values, kalman.rounded_up(count), np.nan)
        fast = np.where(sample.is_summed, np.nan, values)
        with jax.enable_x64():
            run = scales_of(
                self.loadings, self.variances, self.persistence, self.var, self.constants, fast
            )
            found, factors, errors = jax.tree.map(np.array, run)
        errors *= np.minimum(self.constants.bridged * found.common[:, None] / found.errors, 1)
        # With these at one, an error has its stationary variance where its series begins.
        found.errors[np.cumsum(np.roll(~np.isnan(fast), 1, axis=0), axis=0) == 0] = 1
        return _Recursion(values, found, factors, errors)

    def _scales(self, sample: Sample, count: int) -> Scales:
        """A slow value beyond the limit raises its error's variance in all of its period's rows."""
        values, found, factors, errors = self._recursion(sample, count)
        for position, (column, summing) in enumerate(_sums(sample, len(values))):
            bridged = 0 if self.bridges is None else errors @ self.bridges[position]
            gaps = values[:, column] - summing @ (factors @ self.loadings[column] + bridged)
            spread = self.variances[column] / (1 - self.persistence[column] ** 2)
            found.sizes[:, column] = sizes = gaps / np.sqrt(summing**2 @ found.common * spread)
            excess = np.fmax((sizes / self.constants.limit) ** 2, 1)
            own = [np.roll(excess, -row) for row in range(sample.panel.spans.iloc[column])]
            found.errors[:, column] = found.common * np.max(own, axis=0)
        return found


def _sums(sample: Sample, count: int) -> Iterator[tuple[int, Float[np.ndarray, "count count"]]]:
    """Each slow series' column, and the matrix that sums rows as it does."""
    if (slow := sample.aggregation) is not None:
        for column, weights in zip(slow.series, slow.weights, strict=True):
            yield column, scipy.linalg.convolution_matrix(weights, count)[:count]


# A fit asks for the same scales to climb, to describe itself and for each forecast.
_FOUND: WeakKeyDictionary[Sample, dict[Any, Scales]] = WeakKeyDictionary()
