"""The posterior of moving loadings and of the factors: its start, its names, and its result."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ssfactor.compiling import quick_jit
from ssfactor.data import whole_number
from ssfactor.errors import InputError
from ssfactor.estimation.priors import LogNormal
from ssfactor.kalman import check_system
from ssfactor.limits import require_memory
from ssfactor.models.frame._named_priors import Priors, log_density, require_priors
from ssfactor.models.frame._parameters import names_of
from ssfactor.models.frame._solver import Problem
from ssfactor.models.frame._structure import entry_labels
from ssfactor.models.posterior import ModelPosterior
from ssfactor.models.time_varying._drawn import DrawnStructure, DynamicsPrior
from ssfactor.models.time_varying._estimate import first_systems
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._sampler import TRANSITION_PRIOR, FactorDraw, FactorSampler
from ssfactor.noise import Noise, Placed, with_scale

# Of a standardised series' errors. A series that the factors all but explain has a tenth.
ERROR_SCALE = LogNormal(np.log(0.5), 1)


@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingPosterior(ModelPosterior):
    """The draws of `TimeVaryingFactor.posterior`, for the standardised series.

    The data fix the factors only up to a linear map. So each draw is shown with the factors that
    have the static ones' second moments and are nearest to them, as a fit's are. The dynamics'
    parameters are for the sampler's own factors, whose standard deviations are `factor_sd`.
    """

    def factors(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """By factor and date: `mean`, `sd`, `median`, and a band from `lower` to `upper`."""
        return self.path("factors", coverage)

    def loadings(self, *, coverage: float = 0.95) -> pd.DataFrame:
        """The same by factor, series and date. The bands include the factors' uncertainty."""
        return self.path("loadings", coverage)

    @property
    def _states(self) -> str:
        return "factors"


def factor_posterior(
    sample: FactorSample,
    problem: Problem,
    errors: Noise,
    shocks: Noise,
    error_lags: int,
    priors: Priors,
    run: Any,
) -> TimeVaryingPosterior:
    """`run` is a completed `Run`."""
    require_priors(priors)
    if whole_number("error_lags", error_lags, 0) > 1:
        raise InputError(f"error_lags must be 0 or 1, not {error_lags}.")
    if "error_ar" in priors and not error_lags:
        raise InputError('With error_lags=0 there is no "error_ar" to give a prior.')
    ar_prior = priors.get("error_ar", TRANSITION_PRIOR) if error_lags else None
    for name, law in (("errors", errors), ("shocks", shocks)):
        if not isinstance(law, Noise) or any(own.reads_errors for own in law.factors):
            raise InputError(
                f"{name} must be a law of noise other than GARCH, such as StochasticVolatility(), "
                f"not {law!r}."
            )
    structure = problem.structure
    values = sample.values
    series = sample.series
    traits = structure.traits
    if traits.filter != "kalman" or traits.dates or traits.shared or structure.layout.drivers:
        raise InputError(
            "The sampler draws each series' loadings by a simulation smoother of their own, so it "
            "takes no law with regimes, feedback, drivers, dates or shared parameters. Use `fit`, "
            "whose `loadings` can include the parameters' uncertainty."
        )
    factors = list(structure.layout.predictors)
    with jax.enable_x64():
        (first,) = first_systems(structure, problem.start)
        check_system(jax.device_get(first), len(values))
    require_memory(12 * values.size * (first.n_states + 2), "Sampling the loadings")
    model = DrawnStructure(
        structure.dynamics,
        structure.layout,
        Placed(with_scale(errors, ERROR_SCALE), "errors", tuple(range(len(series))), tuple(series)),
        Placed(shocks, "shocks", tuple(range(len(factors))), tuple(factors)),
        np.diag(sample.shock_cov).copy(),
    )
    prior = DynamicsPrior.of(problem.start["dynamics"], len(series), priors)
    static = structure.factors
    loadings = structure.last_loadings
    residuals = values - static @ loadings.T
    start = FactorDraw(
        factors=static,
        transition=sample.transition,
        dynamics=np.zeros((len(series), len(prior.free))),
        loadings=np.broadcast_to(loadings, (len(values), *loadings.shape)).copy(),
        last_states=np.zeros((len(series), first.n_states)),
        residuals=np.nan_to_num(residuals),
        error_ar=np.full(len(series), _first_slope(ar_prior)),
        errors=model.errors.law.start(residuals),
        shocks=shocks.start(np.ones_like(static)),
    )
    labels = _labels(model, prior, series if error_lags else [])
    axes = {
        "factors": {"factor": factors},
        "loadings": {"factor": factors, "series": series},
        "error_volatility": {"series": series},
        "shock_volatility": {"factor": factors},
    }
    return TimeVaryingPosterior._sampled(
        FactorSampler(model, prior, ar_prior, values, static, tuple(labels)),
        [start] * run.chains,
        run,
        names=names_of(labels),
        index=sample.panel.index,
        axes=axes | ({"error_tails": {"series": series}} if errors.has_tails else {}),
        sample=sample,
    )


def _labels(model: DrawnStructure, prior: DynamicsPrior, serial: list[str]) -> dict[str, list[str]]:
    factors = list(model.shocks.names)
    labels = {
        "factor_sd": factors,
        "transition": [f"{row}, {column}(-1)" for row in factors for column in factors],
    }
    labels |= {"error_ar": serial} if serial else {}
    centre = prior.centres[0]
    point = np.zeros(len(prior.free))
    with jax.enable_x64():
        shapes = prior.reported(jax.eval_shape(prior.params, centre, point))
        densities = np.asarray(_log_densities(prior, point))
    for name in np.array(model.errors.names)[~np.isfinite(densities)][:1].tolist():
        raise InputError(f"The priors rule out the starting values of the dynamics of {name!r}.")
    given = model.dynamics.labels(model.layout)
    for block, shape in shapes.items():
        entries = given.get(block.removeprefix("loading_")) or entry_labels(shape)
        labels[block] = [f"{x}, {y}" if y else x for x in model.errors.names for y in entries]
    for placed in (model.errors, model.shocks):
        labels |= {f"{placed.kind}.{name}": list(placed.names) for name in placed.law.unknowns}
    return labels


def _first_slope(prior: Any) -> float:
    """Where `error_ar` starts: at zero if its prior allows, or else at the prior's mode."""
    if prior is None:
        return 0.0
    slopes = np.linspace(-1, 1, 2001)[1:-1]
    with jax.enable_x64():
        densities = np.asarray(_on_a_grid(prior, slopes))
    if densities.shape != slopes.shape or not np.isfinite(densities).any():
        raise InputError(
            '"error_ar" takes one prior for all series, with some weight between -1 and 1.'
        )
    return 0.0 if np.isfinite(densities[len(slopes) // 2]) else slopes[np.nanargmax(densities)]


@quick_jit
def _on_a_grid(prior: Any, values: Any) -> Any:
    return jax.vmap(lambda value: log_density(prior, value))(values)


@quick_jit
def _log_densities(prior: DynamicsPrior, point: Any) -> Any:
    return jax.vmap(prior.log_density, (0, None))(jnp.asarray(prior.centres), point)
