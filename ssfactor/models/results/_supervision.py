"""A fitted model whose factors share their dynamics with the targets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor import plotting
from ssfactor.data import Names, tail_probability
from ssfactor.errors import InputError
from ssfactor.models.frame._parameters import names_of
from ssfactor.models.frame._solver import Solver
from ssfactor.models.results._factor_fit import FactorFit
from ssfactor.models.results._fit import Plots
from ssfactor.models.results._hypotheses import HypothesisTest, TestMethod
from ssfactor.models.results._intervals import IntervalOptions, Method, Resampling
from ssfactor.models.results._ratio_band import Ratios, RootOfRatio, limits
from ssfactor.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SupervisionFit(FactorFit):
    """A factor fit whose series are the predictors, and then the targets."""

    @property
    def predictors(self) -> list[str]:
        return self.sample.panel.names[: -len(self.targets)]

    def loadings(self) -> pd.DataFrame:
        """The standardised predictors' loadings.

        Returns:
            By predictor, a column for each factor.
        """
        return super().loadings().iloc[: len(self.predictors)]

    def contribution(self, series: Names | None = None) -> pd.DataFrame:
        """The part of the filtered factors that comes from some series.

        Args:
            series: One name or a list; by default, the fit's targets.

        Returns:
            By date, a column for each factor.
        """
        return self._by_factor(self._cells.run.contribution(self._positions(series)))

    def supervision_ratio(
        self, series: Names | None = None, autocovariance: Literal["sample", "model"] = "sample"
    ) -> pd.DataFrame:
        """The variance of that contribution as a share of each filtered factor's, by date.

        Args:
            series: One name or several; by default, the targets together.
            autocovariance: Take the data's autocovariances from the sample, or from the model.

        Returns:
            By date, a column for each factor.
        """
        positions = self._positions(series)
        count = len(self.factor_names)
        return self._by_factor(self._cells.run.variance_ratio(positions, autocovariance, count))

    def supervision_interval(
        self,
        coverage: float = 0.95,
        *,
        series: Names | None = None,
        autocovariance: Literal["sample", "model"] = "sample",
        by_date: bool = False,
        method: Method = "bootstrap",
        **options: Unpack[IntervalOptions],
    ) -> pd.DataFrame:
        """The supervision ratio with a confidence interval.

        The interval is for a ratio above zero. Whether it is zero is for `supervision_test`.

        It is made for the ratio's square root. The bootstrap also corrects the estimate's upward
        bias, so its limits lie a little below the delta method's.

        Args:
            coverage: The probability of each interval.
            series, autocovariance: As for `supervision_ratio`.
            by_date: Give every period, and not the last alone.
            method, options: As for `interval`.

        Returns:
            By factor, or by factor and date: `ratio`, `lower` and `upper`.

        Raises:
            InputError: As `interval` does.
        """
        tail = tail_probability(coverage)
        how = Resampling(method, **options)
        self._require_maximum("An interval")
        ratio = self.supervision_ratio(series, autocovariance)
        lower, upper = self._ratio_limits(series, autocovariance, tail, how)
        columns = {"ratio": ratio.to_numpy(), "lower": lower, "upper": upper}
        if not by_date:
            return pd.DataFrame({name: x[-1] for name, x in columns.items()}, ratio.columns)
        index = pd.MultiIndex.from_product([ratio.columns, self.index], names=["factor", "date"])
        return pd.DataFrame({name: x.T.ravel() for name, x in columns.items()}, index)

    def supervision_test(
        self, method: TestMethod = "asymptotic", **options: Unpack[IntervalOptions]
    ) -> HypothesisTest:
        """The likelihood-ratio test that the targets do not help to estimate the factors.

        The null is that factors and targets are independent: in the VAR, both cross blocks of every
        lag and the shocks' cross covariance are zero. Only then is the supervision ratio zero.

        Args:
            method, options: As for `lr_test`.

        Raises:
            InputError: If this fit or the one under the null does not converge.
        """
        self._require_likelihood_ratios()
        count = len(self.factor_names)
        is_target = np.arange(count + len(self.targets)) >= count
        crosses = is_target[:, None] != is_target
        lags = len(self.maximum.params["var"].coefficients)
        cells = {
            "transition": np.tile(crosses.ravel(), lags),
            "state_cov": crosses[np.tril_indices(len(crosses))],
        }
        labels = self._labels()
        names = names_of(
            {block: np.array(labels[block])[own].tolist() for block, own in cells.items()}
        )
        fixed = self.fixed
        for name in names:
            if fixed.setdefault(name, 0.0) != 0:
                raise InputError(
                    f"The null has {name!r} at zero, and this fit restricts it otherwise."
                )
        if fixed == self.fixed:
            raise InputError(
                "This fit's restrictions make factors and targets independent already."
            )
        whole = self._for_the_null()
        null = whole._under(Solver(self.sample, fixed=fixed))
        if not null.converged:
            raise InputError(f"The fit under the null did not converge. {null.status.message}")
        return whole.lr_test(null, method, **options)

    def _for_the_null(self) -> Self:
        """This fit, in the parameters that suit the search under the null."""
        return self

    def plot_supervision_ratio(
        self,
        *,
        coverage: float | None = None,
        method: Method = "bootstrap",
        ax: Axes | None = None,
        **options: Unpack[IntervalOptions],
    ) -> Figure:
        """The targets' share in each factor's variance, over time. `coverage` adds its band."""
        if coverage is None:
            return plotting.lines(self.supervision_ratio(), "Supervision ratio", ax)
        table = self.supervision_interval(coverage, by_date=True, method=method, **options)
        paths = {
            name: table.loc[name].rename(columns={"ratio": "mean"}) for name in self.factor_names
        }
        return plotting.paths(paths, f"Supervision ratio, with {100 * coverage:g}% bands", ax)

    def band_tables(self, coverage: float = 0.95) -> list[Table]:
        title = f"Supervision ratio in {self.index[-1]}, with {100 * coverage:g}% intervals"
        table = self.supervision_interval(coverage, method="delta", draws=200).reset_index()
        return [Table("supervision_interval", title, table)]

    def _ratio_limits(
        self, series: Names | None, autocovariance: Any, tail: float, how: Resampling
    ) -> tuple[Ratios, Ratios]:
        positions = self._positions(series)
        own = self.supervision_ratio(series, "model").to_numpy()
        root = RootOfRatio.of(self.likelihood, positions, own)
        estimate = root(self.maximum.raw)
        if how.method == "delta":
            margin = -NormalDist().inv_cdf(tail) * self._root_sd(root, how.covariance)
            errors = np.stack([margin, -margin]).reshape(2, *estimate.shape)
        else:
            draws = [root(raw) - estimate for raw in self._replicates(how).values()]
            errors = np.quantile(draws, [1 - tail, tail], axis=0, method="weibull")
        ratios = self.supervision_ratio(series, autocovariance).to_numpy()
        return limits(ratios, errors[:, root.rows])

    def _root_sd(self, root: RootOfRatio, covariance: str) -> Float[np.ndarray, " values"]:
        key = tuple(root.series), covariance
        if key not in self._root_sds:
            spread = self._delta(lambda raw: root(raw).ravel(), covariance)
            if spread.unidentified.any():
                raise InputError("The likelihood is flat in a direction that moves the ratio.")
            self._root_sds[key] = np.linalg.norm(spread.root, axis=1)
        return self._root_sds[key]

    @cached_property
    def _root_sds(self) -> dict[Any, Float[np.ndarray, " values"]]:
        return {}

    def _own_plots(self) -> Plots:
        return super()._own_plots() | {"Supervision ratio": self.plot_supervision_ratio}

    def _shocks(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.factor_names + self.targets)}

    def _positions(self, series: Names | None) -> list[int]:
        panel = self.sample.panel
        return [
            panel.names.index(name)
            for name in panel.resolve(self.target if series is None else series)
        ]

    def _facts(self) -> dict[str, object]:
        return {
            "targets": ", ".join(self.targets),
            "predictors": len(self.predictors),
        } | super()._facts()
