"""A fitted dynamic factor model."""

from collections.abc import Sequence
from dataclasses import dataclass

from ssfactor.models.frame import _var
from ssfactor.models.results._factor_fit import FactorFit
from ssfactor.summary import Table


@dataclass(frozen=True, eq=False, repr=False)
class DynamicFactorFit(FactorFit):
    """A fitted `DynamicFactor`. Parameters and factors are those of the standardised data."""

    def tables(self, series: Sequence[str]) -> list[Table]:
        loadings = self.loadings().loc[list(series)].reset_index(names="series")
        return [Table("loadings", "Loadings of the standardised targets", loadings)]

    def _labels(self) -> dict[str, list[str]]:
        names = self.sample.series
        params = self.maximum.params
        labels = _var.var_labels(self.factor_names, len(params["var"].coefficients))
        labels["loadings"] = [f"{name}, {factor}" for name in names for factor in self.factor_names]
        return labels | {block: names for block in ("obs_var", "persistence") if block in params}

    def _facts(self) -> dict[str, object]:
        return {"series": len(self.sample.series)} | super()._facts()
