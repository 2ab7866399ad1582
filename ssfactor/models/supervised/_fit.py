"""A fitted supervised factor model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from ssfactor.errors import ConvergenceWarning, InputError, warn
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._supervision import SupervisionFit
from ssfactor.models.supervised._structure import factor_labels
from ssfactor.summary import Table

_RATIO_PERIODS = 3


@dataclass(frozen=True, eq=False, repr=False)
class SupervisedFit(SupervisionFit):
    """A fitted `SupervisedFactor`. Parameters and factors are those of the standardised data."""

    def tables(self, series: Sequence[str]) -> list[Table]:
        title = "Supervision ratio: the share of each factor's variance due to the targets"
        ratios = self.supervision_ratio().tail(_RATIO_PERIODS).reset_index(names="date")
        return [Table("supervision_ratio", title, ratios)]

    def band_tables(self, coverage: float = 0.95) -> list[Table]:
        if self.estimated_from is not None:  # the test needs the maximum on these very data
            return super().band_tables(coverage)
        test = self.supervision_test()
        table = pd.DataFrame(
            {"statistic": [test.statistic], "df": test.df, "p_value": test.p_value}
        )
        title = "Likelihood-ratio test that factors and targets are independent"
        return [*super().band_tables(coverage), Table("supervision_test", title, table)]

    def for_report(self, coverage: float) -> tuple[list[Table], Plots]:
        try:
            tables = self.band_tables(coverage)
        except InputError as error:
            warn(f"The report has no band for the supervision ratio. {error}", ConvergenceWarning)
            return [], {}
        plot = partial(self.plot_supervision_ratio, coverage=coverage, method="delta")
        return tables, {"Supervision ratio": plot}

    def _labels(self) -> dict[str, list[str]]:
        states = self.factor_names + self.targets
        lags = len(self.maximum.params["var"].coefficients)
        labels = factor_labels(states, lags)
        order = self.likelihood.structure.order
        predictors = self.predictors
        if order is not None:
            free = order[len(self.factor_names) :]
            labels["loadings"] = [
                f"{predictors[i]}, {name}" for i in free for name in self.factor_names
            ]
        return labels | {"obs_var": predictors}
