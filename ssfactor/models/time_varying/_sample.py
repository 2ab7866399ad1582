"""A panel with its factors, which the second step takes as given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float

from ssfactor.data import Data, Scaling
from ssfactor.factors import StaticFit
from ssfactor.models.dynamics import Drivers
from ssfactor.models.frame import _var
from ssfactor.models.frame._sample import Sample, padded

Factors = Float[np.ndarray, "periods factors"]

_LEAST_SHARE = 0.2  # of the series, from which a row's factors are estimated


@dataclass(frozen=True, eq=False)
class FactorSample(Sample):
    """Newer rows get their factors from the same static fit, scaling and VAR(1)."""

    static: StaticFit = field(kw_only=True)
    factor_scaling: Scaling = field(kw_only=True)
    transition: Float[np.ndarray, "factors factors"] = field(kw_only=True)
    shock_cov: Float[np.ndarray, "factors factors"] = field(kw_only=True)
    drivers: Drivers = field(default_factory=Drivers, kw_only=True)

    @classmethod
    def around(cls, sample: Sample, static: StaticFit, drivers: Drivers | None = None) -> Self:
        factors = static.factors[_is_informed(sample.values, static.n_factors)]
        scaling = Scaling.of(factors)
        slopes, cov = _var.yule_walker(scaling.apply(factors.reindex(static.factors.index)), 1)
        parts = {"factor_scaling": scaling, "transition": slopes[0], "shock_cov": cov}
        found = cls(sample.panel, sample.scaling, static=static, **parts)
        return found.driven_by(drivers or Drivers())

    def driven_by(self, drivers: Drivers) -> Self:
        """With these drivers, which must be known wherever the factors are."""
        drivers.require_known(self.panel, self.first_unknown)
        return replace(self, drivers=drivers)

    def updated(self, data: Data) -> Self:
        return super().updated(data).driven_by(self.drivers.updated(self.panel, data))

    def with_regressors(self, data: Data) -> Self:
        if not self.drivers.wanted:
            return super().with_regressors(data)
        return self.driven_by(self.drivers.with_values(self.panel, data))

    def require_inputs(self, count: int) -> None:
        self.drivers.require_known(self.panel, count, forecasts=True)

    @property
    def first_unknown(self) -> int:
        """The row after the last whose factors were estimated. From there on they are forecasts."""
        informed = _is_informed(self.values, self.static.n_factors)
        return int(np.flatnonzero(informed).max(initial=-1)) + 1

    def factors(self, count: int = 0) -> Factors:
        """For at least `count` rows. Where few series or none are seen, the VAR's forecast."""
        factors = padded(self._projected, count, np.nan).copy()
        for row in np.flatnonzero(np.isnan(factors).any(1)):
            factors[row] = self.transition @ factors[row - 1] if row else 0
        return factors

    @cached_property
    def _projected(self) -> Factors:
        same = self.static.scaled.index.equals(self.panel.index) and np.array_equal(
            self.static.scaling.apply(self.panel.stationary()), self.static.scaled, equal_nan=True
        )
        factors = self.static.factors if same else self.static.transform(self.panel)
        informed = _is_informed(self.values, self.static.n_factors)
        return np.where(informed[:, None], self.factor_scaling.apply(factors), np.nan)


def _is_informed(values: Float[np.ndarray, "periods series"], n_factors: int) -> np.ndarray:
    return np.isfinite(values).sum(1) >= max(n_factors + 1, _LEAST_SHARE * values.shape[1])
