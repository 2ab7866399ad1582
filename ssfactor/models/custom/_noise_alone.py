"""The posterior of series that are nothing but noise, such as returns."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from ssfactor import noise
from ssfactor.data import Data, as_panel, require_periods
from ssfactor.errors import DataWarning, warn
from ssfactor.estimation.priors import LogNormal
from ssfactor.kalman import Initial, StateSpace
from ssfactor.models.custom._gibbs import cells_given
from ssfactor.models.custom._noisy import NoisyStructure
from ssfactor.models.frame._sample import Sample
from ssfactor.models.posterior import ModelPosterior, ModelSampler
from ssfactor.models.results._cells import Cells
from ssfactor.noise import Noise, NoiseDraw, Placed, StochasticVolatility
from ssfactor.sampling import Record, Run

_FEWEST_PERIODS = 5
_FAR = 2.0  # prior sds, from which the data's units are at odds with the default prior
_FAR_MEAN = 0.5  # standard deviations


class NoiseSampler(ModelSampler):
    placed: Placed
    errors: Float[Array | np.ndarray, "periods series"]

    def sweep(self, key: PRNGKeyArray, state: NoiseDraw, number: Int[Array, ""]) -> NoiseDraw:
        return self.placed.law.draw(key, state, self.errors)

    def record(self, state: NoiseDraw) -> Record:
        law = self.placed.law
        lasting, tails = law.split(state)
        paths = {"states": jnp.log(lasting), "volatility": jnp.sqrt(lasting)}
        if law.has_tails:
            paths["tails"] = jnp.sqrt(tails)
        params = {"model": jnp.ones(self.errors.shape[1]), "noise": [state.params]}
        given = params, [state.variance], [law.memory_after(state, jnp.asarray(self.errors))]
        values = jnp.concatenate([jnp.zeros(0), *(state.params[name] for name in law.unknowns)])
        return Record(values, paths | {"_given": noise.in_floats(given)})

    def cells(self, sample: Sample, draw: dict[str, PyTree], stream: Any) -> Cells:
        structure = NoisyStructure(_errors_alone, (), laws=(self.placed,))
        return cells_given(structure, sample, draw, stream)


def _errors_alone(variances: Float[Array, " series"]) -> StateSpace:
    """A system needs a state, so this has one that no series loads on."""
    return StateSpace(
        design=np.zeros((len(variances), 1)),
        obs_var=variances,
        transition=np.zeros((1, 1)),
        state_cov=np.ones((1, 1)),
        initial=Initial.known(np.zeros(1), np.ones((1, 1))),
    )


def posterior_of(law: Noise, data: Data, **options: Any) -> ModelPosterior:
    run = Run.of(options).completed(chains=4, warmup=1000, thin=10)
    sample = Sample.of(as_panel(data), _FEWEST_PERIODS, "a law of noise", 0, None, False)
    frame = sample.panel.stationary()
    errors = sample.values
    series = sample.series
    for name in series:
        require_periods(frame[[name]], _FEWEST_PERIODS, f"the noise of {name!r}")
    sizes = np.sqrt(np.nanmean(errors**2, axis=0))
    law = _with_a_scale(law, pd.Series(sizes, series))
    for column in np.flatnonzero(abs(np.nanmean(errors, axis=0)) > _FAR_MEAN * sizes)[:1]:
        message = f"Noise has a mean of zero, and {series[column]!r} is far from that"
        warn(f"{message}. Take its changes, or subtract its mean.", DataWarning)
    labels = [f"[{name}]" for name in series] if len(series) > 1 else [""]
    names = [parameter + label for parameter in law.unknowns for label in labels]
    paths = ("states", "volatility", "tails")[: 2 + law.has_tails]
    return ModelPosterior._sampled(
        NoiseSampler(Placed(law, "errors", tuple(range(len(series))), tuple(series)), errors),
        [law.start(errors)] * run.chains,  # type: ignore[operator]
        run,
        names=pd.Index(names, name="parameter"),
        index=sample.panel.index,
        axes={name: {"series": series} for name in paths},
        sample=sample,
    )


def _with_a_scale(law: Noise, sizes: pd.Series) -> Noise:
    """Kim, Shephard and Chib's prior suits per cent. Other laws get one about the data's size."""
    usual = noise.KSC_SCALE
    logs = np.log(sizes)
    if not any(isinstance(x, StochasticVolatility) and x.scale is None for x in law.factors):
        return noise.with_scale(law, LogNormal(logs.mean(), usual.sd + np.ptp(logs) / 2))
    for name in sizes.index[np.abs(logs) > _FAR * usual.sd][:1]:
        warn(
            f"The default prior on the scale is for sizes about 1, such as returns in per cent, "
            f"and {name!r} has {sizes[name]:.2g}. Change its units, or give `scale` a prior.",
            DataWarning,
        )
    return noise.with_scale(law, usual)
