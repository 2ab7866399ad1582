"""A fit's tests of constant loadings: by series, and for the whole panel."""

import math
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd

from ssfactor import kalman
from ssfactor.data import listing, whole_number
from ssfactor.errors import InputError
from ssfactor.limits import require_memory
from ssfactor.models.frame._sample import padded
from ssfactor.models.results._moving_loadings import MovingLoadingsFit
from ssfactor.models.time_varying._constancy import constancy
from ssfactor.models.time_varying._robust_constancy import robust_constancy

_LEAST_DRAWS = 1999


@dataclass(frozen=True, eq=False, repr=False)
class JointConstancyTest:
    """The tests of all the series, taken together.

    Attributes:
        p_value: For the null that no series' loadings move (Simes, 1986).
        moving: The series that are found to move, the clearest first.
        table: By series: the `statistic`, its `p_value`, and the `q_value`, which is the least
            share of false discoveries at which the series is found.
    """

    p_value: float
    moving: list[str]
    table: pd.DataFrame

    def __repr__(self) -> str:
        names = f": {listing(map(repr, self.moving))}" * bool(self.moving)
        counts = f"{len(self.moving)} of {len(self.table)} series move{names}"
        return f"JointConstancyTest(p_value={self.p_value:.3g}; {counts})"


@dataclass(frozen=True, eq=False, repr=False)
class ConstancyTests(MovingLoadingsFit):
    """The part of a `TimeVaryingFit` that tests whether loadings move at all."""

    def constancy_test(
        self, *, draws: int = 399, seed: int = 0, robust: bool = False
    ) -> pd.DataFrame:
        """Test each series' loadings for being constant.

        Args:
            draws: The series simulated under the null.
            seed: Of those draws.
            robust: True tests against drift or breaks, whatever the model's dynamics. It allows for
                changing volatility, heavy tails and AR(1) errors, so prefer it on real data. False
                gives the likelihood ratio against this model's dynamics, at a fit for each draw.
                That assumes independent errors of one variance, with tails like the other series'.

        Returns:
            By series: the `statistic`, and its `p_value`. The likelihood ratio also says whether
            the fit behind it `converged`. If not, the statistic is too small.

        Raises:
            InputError: If a likelihood ratio is asked of loadings that cannot move, or of a law
                with regimes, feedback, a known start or shared parameters.
        """
        draws = whole_number("draws", draws, 19)
        seed = whole_number("seed", seed, 0)
        sample = self.sample
        periods = len(self.index)
        require_memory(draws * periods * (1 if robust else 8), f"A test with {draws} draws")
        if robust:
            columns = robust_constancy(sample.values, sample.factors(), draws, seed)
            return pd.DataFrame(columns, self._series())
        traits = self.likelihood.structure.traits
        if traits.filter != "kalman" or traits.known_start or traits.shared:
            raise InputError(
                "The likelihood ratio is not available for a law with regimes, feedback, known "
                "first loadings or shared parameters. Use `robust=True`."
            )
        if not jax.tree.leaves(self.maximum.raw["dynamics"]):
            raise InputError(
                "These dynamics have no parameter, so there is nothing to test. Use `robust=True`."
            )
        self._require_unchanged()
        rows = kalman.rounded_up(periods)
        structure = self.likelihood.structure.for_sample(sample, rows)
        columns = constancy(structure, padded(sample.values, rows, np.nan), periods, draws, seed)
        return pd.DataFrame(columns, self._series())

    def joint_constancy_test(
        self, false_discoveries: float = 0.05, *, draws: int | None = None, seed: int = 0
    ) -> JointConstancyTest:
        """Which series' loadings move, by the robust test and Benjamini and Hochberg's (1995) rule.

        Args:
            false_discoveries: The most that the share of constant series among those found is
                expected to be.
            draws: By default, enough for a single series to be found, and at least 1,999.
            seed: Of those draws.
        """
        from scipy.stats import false_discovery_control

        if not (isinstance(false_discoveries, float) and 0 < false_discoveries < 1):
            raise InputError(
                f"false_discoveries must lie between 0 and 1, not {false_discoveries!r}."
            )
        if draws is None:
            draws = max(math.ceil(2 * len(self.sample.series) / false_discoveries), _LEAST_DRAWS)
        table = self.constancy_test(draws=draws, seed=seed, robust=True)
        table["q_value"] = false_discovery_control(table["p_value"])
        found = table[table["q_value"] <= false_discoveries]
        moving = found.sort_values(["p_value", "statistic"], ascending=[True, False]).index
        return JointConstancyTest(float(table["q_value"].min()), list(moving), table)
