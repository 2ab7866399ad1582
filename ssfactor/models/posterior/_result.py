"""A model's posterior, which also has an outlook."""

import abc
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from ssfactor.compiling import traced_once
from ssfactor.data import Data, Names, whole_number
from ssfactor.models.frame._sample import Sample
from ssfactor.models.results._cells import Cells
from ssfactor.models.results.outlook._assumptions import AddFactors, Assumptions
from ssfactor.models.results.outlook._outlook import Outlook
from ssfactor.models.results.outlook._question import Asked, streams
from ssfactor.sampling import Posterior, Sampler


class ModelSampler(Sampler):
    """A sampler, given each of whose draws the model is a linear Gaussian system."""

    @abc.abstractmethod
    def cells(self, sample: Sample, draw: dict[str, PyTree], stream: Any) -> Cells:
        """What that system says, from the paths of one record.

        `stream` is the data of a random key, for what is simulated after the sample. With None,
        that is at its mean.
        """


@dataclass(frozen=True, eq=False, repr=False)
class ModelPosterior(Posterior):
    """The posterior of a model, given its `sample`."""

    sample: Any

    def outlook(
        self,
        steps: int = 12,
        *,
        series: Names | None = None,
        draws: int = 2000,
        seed: int = 0,
        given: Assumptions | None = None,
        add_factors: AddFactors | None = None,
        regressors: Data | None = None,
        parameter_draws: int = 200,
    ) -> Outlook:
        """Joint paths, with the uncertainty of the parameters and of any variances and loadings.

        A scenario holds in every path, and does not change the weights of the posterior's draws.
        Its `plausibility` is judged at the draw that is nearest to the posterior's mean.

        Args:
            steps, series, draws, seed, given, add_factors, regressors: As for a fit's `outlook`.
            parameter_draws: How many draws of the posterior share the paths, at a filter's cost
                each. Each has one future of the variances, so far tails need many.

        Raises:
            InputError: As a fit's `outlook` does.
        """
        asked = Asked.of(self.sample.panel, steps, series, draws, seed, given, add_factors)
        count = min(whole_number("parameter_draws", parameter_draws), asked.count)
        sample = self.sample if regressors is None else self.sample.with_regressors(regressors)
        total = len(self.chains) * len(self._parameters[0, self._with_paths])
        chosen = (np.arange(count) + 0.5) * total // count
        with traced_once():
            pairs = zip(chosen.astype(int), streams(asked.seed, count), strict=True)
            others = [self._cells(sample, number, stream) for number, stream in pairs]
            return asked.answered(self._cells(sample, self._central, None), np.inf, others)

    def _cells(self, sample: Sample, number: int, stream: Any) -> Cells:
        return self.sampler.cells(sample, self._draw(number), stream)  # type: ignore[attr-defined]

    def _draw(self, number: int) -> dict[str, PyTree]:
        """Among those with paths, chain after chain."""
        chain, row = divmod(number, len(self._parameters[0, self._with_paths]))
        return jax.tree.map(lambda rows: np.asarray(rows[row]), self.chains[chain].kept.paths)

    @property
    def _central(self) -> int:
        draws = np.concatenate(self._parameters[:, self._with_paths])
        sd = draws.std(0)
        return int(np.square((draws - draws.mean(0)) / np.where(sd > 0, sd, 1)).sum(1).argmin())
