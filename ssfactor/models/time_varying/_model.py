"""A factor model whose loadings move (Mikkelsen, Hillebrand and Urga, 2019)."""

from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from ssfactor import kalman
from ssfactor.data import Data, Names, as_panel, listing, settings_text, whole_number
from ssfactor.errors import InputError
from ssfactor.factors import FactorEstimator, PrincipalComponents
from ssfactor.models.dynamics import (
    Drivers,
    LoadingDynamics,
    MeanReverting,
    layout_of,
    named_dynamics,
    options_of,
    require_dynamics,
    traits_of,
    without_tables,
)
from ssfactor.models.frame._model import Model, default_target, shapes_of
from ssfactor.models.frame._named_priors import Priors
from ssfactor.models.frame._sample import Sample, padded
from ssfactor.models.frame._solver import Problem, Solver
from ssfactor.models.results._refitting import heights
from ssfactor.models.time_varying._estimate import (
    constant_fit,
    first_systems,
    noise_of,
    starts_for,
    warmed,
)
from ssfactor.models.time_varying._fit import TimeVaryingFit
from ssfactor.models.time_varying._posterior import TimeVaryingPosterior, factor_posterior
from ssfactor.models.time_varying._sample import FactorSample
from ssfactor.models.time_varying._search import Search, by_series, from_starts, scales_of
from ssfactor.models.time_varying._structure import TimeVaryingStructure, apart
from ssfactor.noise import Noise, StochasticVolatility
from ssfactor.sampling import Run

_SPARE = 5  # values that a series needs beyond its loadings


class TimeVaryingFactor(Model[FactorSample, TimeVaryingFit]):
    """Series whose loadings on a few static factors move over time.

        series[t] = loadings[t] @ factors[t] + independent errors

    The factors are estimated first. Each series then has a likelihood of its own, with its own
    parameters for the dynamics. Forecasts take the factors from a VAR(1).

    Args:
        n_factors: The number of factors.
        dynamics: How the loadings move. Their `groups` refer to the factors: "series" gives each
            factor's loading its own variance.
        estimator: Of the factors; principal components by default. Any static estimator of
            `n_factors` factors will do, such as `LADFactors(2)`.
    """

    n_factors: int = 1
    dynamics: LoadingDynamics = eqx.field(default_factory=MeanReverting)
    estimator: FactorEstimator | None = None

    _fit_class: ClassVar[Any] = TimeVaryingFit
    _restricts_its_maximum: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("n_factors", self.n_factors)
        require_dynamics(self.dynamics)
        if not isinstance(self.estimator, FactorEstimator | None):
            raise InputError(
                f"estimator must be one such as LADFactors(2), not {self.estimator!r}."
            )
        if self.estimator is not None and self.estimator.n_factors != self.n_factors:
            raise InputError(
                f"The estimator has n_factors={self.estimator.n_factors!r}, and the model "
                f"{self.n_factors}. Give both the same number."
            )

    @classmethod
    def from_options(  # type: ignore[override]
        cls,
        factors: int = 2,
        dynamics: str = "mean-reverting",
        break_date: str | None = None,
        driver: str | None = None,
        driver_lag: int | None = None,
        common_break: bool | None = None,
        errors: str | None = None,
        regimes: int | None = None,
    ) -> Self:
        law = named_dynamics(
            dynamics,
            break_date=break_date,
            driver=driver,
            driver_lag=driver_lag,
            common_break=common_break,
            errors=errors,
            regimes=regimes,
        )
        return cls(factors, law)

    def options(self) -> dict[str, Any]:
        return {
            "factors": self.n_factors,
            **options_of(self.dynamics),
            **({} if self.estimator is None else {"estimator": settings_text(self.estimator)}),
        }

    def sample(self, data: Data, targets: Names | None = None) -> FactorSample:
        panel = as_panel(data)
        count = self.n_factors
        drivers = Drivers.of(self.dynamics, panel)
        panel = drivers.cut(panel)
        if len(slow := panel.aggregation):
            raise InputError(
                f"Moving loadings need one frequency, and {slow.index[0]!r} is slower."
            )
        if len(panel.names) <= count:
            raise InputError(f"{count} factors need more series than that.")
        sample = Sample.of(panel, count + _SPARE, f"moving loadings on {count} factors", 2 * count)
        is_short = np.isfinite(sample.values).sum(0) < count + _SPARE
        if short := np.array(panel.names)[is_short].tolist():
            raise InputError(
                f"Each series needs {count + _SPARE} values; drop {listing(map(repr, short))}."
            )
        estimator = self.estimator or PrincipalComponents(count)
        return FactorSample.around(sample, estimator.fit(panel), drivers)

    def problem(self, sample: FactorSample) -> Problem:
        return self._problem_and_starts(sample)[0]

    def _problem_and_starts(self, sample: FactorSample) -> tuple[Problem, list[Any]]:
        factors = sample.factors()
        dynamics = without_tables(self.dynamics)
        loadings, residuals = constant_fit(sample.values, factors)
        layout = layout_of(sample, self.factor_names, 1, noise_of(residuals, self.n_factors))
        starts = starts_for(dynamics, layout, loadings)
        structure = TimeVaryingStructure(
            factors=factors,
            dynamics=dynamics,
            layout=layout,
            factor_transition=sample.transition,
            factor_shocks=np.zeros(0),
            last_loadings=loadings,
        )
        shared = tuple(apart(starts[0])[1])
        traits = traits_of(dynamics, *structure.first_law(starts[0]), shared)
        structure = structure._with(traits=traits)
        scale = scales_of(structure, starts[0], np.isfinite(sample.values).sum(0))
        return Problem(structure, starts[0], scale, search=False), starts

    def posterior(  # type: ignore[override]
        self,
        data: Data,
        targets: Names | None = None,
        *,
        errors: Noise | None = None,
        shocks: Noise | None = None,
        error_lags: int = 1,
        priors: Priors | None = None,
        **options: Any,
    ) -> TimeVaryingPosterior:
        """Draw the factors together with the loadings, as Del Negro and Otrok (2008) do.

        The data fix the factors only up to a linear map. Each draw is shown with the factors that
        have the static ones' variances and are nearest to them. The dynamics' parameters are for
        the sampler's own factors, whose standard deviations are `factor_sd`.

        Args:
            data, targets: As for `fit`.
            errors: The law of each series' own shocks; by default `StochasticVolatility()`.
            shocks: Likewise for each factor's shocks.
            error_lags: 1 for AR(1) errors, or 0 for independent ones. With 0, the factors and
                the loadings absorb the serial correlation of persistent series.
            priors: On "error_ar" and the dynamics' parameters, such as "loading_variance", each
                for all series. By default the first is normal about zero with an sd of 0.5, and
                the others' logarithms or logits about their starts, with an sd of 1.5.
            options: `draws`, `seed` and the others of any model's `posterior`, but `acceptance`. By
                default there are 2 chains, with a `warmup` of 500 and a `thin` of 3.

        Raises:
            InputError: As `fit` does, or if the draws would not fit in memory.
        """
        run = Run.of(options).completed(chains=2, warmup=500, thin=3)
        sample = self.sample(data, targets)
        laws = (StochasticVolatility() if law is None else law for law in (errors, shocks))
        problem = self.problem(sample).completed()
        return factor_posterior(
            sample, problem, next(laws), next(laws), error_lags, priors or {}, run
        )

    def _estimate(
        self, solver: Solver, targets: Names | None, start: TimeVaryingFit | None
    ) -> TimeVaryingFit:
        sample: Any = solver.sample
        target = default_target(sample, targets)
        problem, points = self._problem_and_starts(sample)
        problem = solver.adjusted(problem)
        points = points if start is None else [_warm(start, problem, sample)]
        problem.structure.require_inputs(problem.start, sample, len(sample.values))
        rows = kalman.rounded_up(max(solver.count, len(sample.values)))
        search = Search(
            problem.structure.over(sample, rows),
            padded(sample.values, rows, np.nan),
            problem.start,
            problem.scale,
            solver.max_iterations,
            {name: x for name, x in solver.options.items() if name != "scale"}
            | {"seed": solver.seed},
        )
        with jax.enable_x64():
            for system in jax.device_get(first_systems(search.structure, points[0])):
                kalman.check_system(system, rows)
        if solver.progress:
            solver.progress("Climbing to each series' maximum (L-BFGS)")
        best, found = from_starts(search, points, solver)
        structure = problem.structure.on_path("square-root" if best.is_stable else None)
        names = pd.Index(sample.series, name="series")
        table = {
            "loglik": [x.value for x in best.own],
            "status": [x.status.value for x in best.own],
        }
        return TimeVaryingFit(
            self,
            solver.likelihood(problem._replace(structure=structure)),
            best.maximum,
            sample,
            target,
            by_series=pd.DataFrame(table, names),
            reached=pd.concat(map(heights, by_series(found)), keys=names)
            if len(found) > 1
            else None,
        )._completed()


def _warm(earlier: TimeVaryingFit, problem: Problem, sample: FactorSample) -> Any:
    if not isinstance(earlier, TimeVaryingFit) or (
        earlier.sample.series != sample.series
        or shapes_of(earlier.maximum.raw) != shapes_of(problem.start)
        or len(earlier.factor_names) != sample.static.n_factors
    ):
        raise InputError("`start` must be a fit of the same model to the same series.")
    return warmed(earlier.maximum.raw, problem.start)
