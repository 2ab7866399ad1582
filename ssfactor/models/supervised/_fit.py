"""A fitted supervised factor model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ssfactor.errors import ConvergenceWarning, InputError, warn
from ssfactor.estimation import constrained
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._supervision import SupervisionFit
from ssfactor.models.supervised._loadings import anchors_first
from ssfactor.models.supervised._structure import anchored, factor_labels
from ssfactor.summary import Table

_RATIO_PERIODS = 3


@dataclass(frozen=True, eq=False, repr=False)
class SupervisedFit(SupervisionFit):
    """A fitted `SupervisedFactor`. Parameters and factors are those of the standardised data."""

    def _for_the_null(self) -> Self:
        """The same maximum, anchored on the series that load most there.

        A fit's anchors come from its starting values, and may hardly load in the end. The maximum
        under the null can then lie where their loadings pass through zero, which no finite
        parameters reach. The null is the same under any anchors.
        """
        structure = self.likelihood.structure
        if structure.order is None or self.fixed:
            return self
        count = len(self.factor_names)
        loadings = self.loadings().to_numpy()
        variances, axes = np.linalg.eigh(self.maximum.params["var"].stationary_cov[:count, :count])
        order = anchors_first(loadings @ axes * np.sqrt(variances.clip(0)))
        raw = anchored(self.maximum.raw, loadings, order)
        structure = dataclasses.replace(structure, order=order)
        return dataclasses.replace(
            self,
            likelihood=dataclasses.replace(self.likelihood, structure=structure, start=raw),
            maximum=dataclasses.replace(
                self.maximum, raw=raw, params=constrained(raw), curvature=None
            ),
        )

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
