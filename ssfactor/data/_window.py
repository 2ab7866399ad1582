"""What a forecaster may see at one origin of a backtest, and what it answers."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data._levels import path_scales, student_quantiles
from ssfactor.data._outcomes import DRAWN_OUTCOMES, known_part, outcomes, own_lags, path_weights
from ssfactor.data._panel import Panel
from ssfactor.data._timeline import Timeline
from ssfactor.data._units import Figures
from ssfactor.errors import InputError
from ssfactor.gaussian import JointNormal

Kept = TypeVar("Kept")

_PROBABILITIES = np.array([0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995])
DRAWS = 4000  # behind a forecast of an outcome in published units


@dataclass(frozen=True)
class Prediction:
    """A forecast of the outcome.

    Attributes:
        sd: The standard deviation of its error, from which a normal interval is made.
        problem: Why the estimate did not converge, if it did not.
        choices: Numbers worth keeping, such as the lag order that was chosen.
        quantiles: Of the outcome, by probability, if its law is not normal. They are scored in
            place of `sd`, and must be two or more.
    """

    mean: float
    sd: float | None = None
    problem: str | None = None
    choices: Mapping[str, float] = field(default_factory=dict)
    quantiles: Mapping[float, float] | None = None

    @classmethod
    def from_draws(cls, draws: Float[np.ndarray, " draws"]) -> "Prediction":
        """The mean, sd and quantiles of some draws of the outcome."""
        quantiles = zip(
            _PROBABILITIES.tolist(), np.quantile(draws, _PROBABILITIES).tolist(), strict=True
        )
        return cls(float(np.mean(draws)), float(np.std(draws, ddof=1)), quantiles=dict(quantiles))


@dataclass(frozen=True, eq=False)
class Window:
    """One estimation window. Its panel ends at the origin, and holds nothing later.

    Attributes:
        panel: The window's sample. Lags may reach into the rows before it.
        targets, horizons, outcome: What the backtest asks for.
        longest: The number of periods in the backtest's longest window. Padding to it lets
            compiled code serve every window.
        seed: For any random draws.
        skipped: The periods of the backtest's sample that come before a rolling window.
        refit_every: The origins from one estimation to the next.
        refit: Whether this is such an origin. At the others a model may keep its estimates.
        whole: With vintages or mixed frequencies, `panel` is at the target's frequency and ends
            with its last published value. This window then has all that was known, row by row.
        is_real_time: Whether this is such a `whole` window.
    """

    panel: Panel
    targets: tuple[str, ...]
    horizons: tuple[int, ...]
    outcome: str
    longest: int
    seed: int = 0
    _earlier: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    skipped: int = field(default=0, kw_only=True)
    refit_every: int = field(default=1, kw_only=True)
    refit: bool = field(default=True, kw_only=True)
    whole: "Window | None" = field(default=None, kw_only=True)
    is_real_time: bool = field(default=False, kw_only=True)

    @property
    def origin(self) -> Any:
        return self.panel.index[-1]

    def outcomes(self, target: str, horizon: int) -> pd.Series:
        """For each date of the window, the target's outcome `horizon` periods later.

        Args:
            target: The series to forecast.
            horizon: The periods ahead.

        Returns:
            By origin; NaN where the outcome is not yet known.
        """
        key = ("outcomes", target, horizon)
        return self.once(
            key, lambda _: outcomes(self.panel, target, horizon, self.outcome)[target]
        ).copy()

    def own_lags(self, target: str, count: int) -> pd.DataFrame:
        """For each date, the latest `count` one-period outcomes, the newest first.

        Args:
            target: The series to forecast.
            count: The number of lags.

        Returns:
            By date, a column for each lag.
        """
        return self.once(
            ("own_lags", target, count), lambda _: own_lags(self.panel, target, count, self.outcome)
        ).copy()

    def once(self, key: Hashable, compute: Callable[[Any], Kept]) -> Kept:
        """Compute something once in this window, for all targets, horizons and models that ask.

        `compute` is given the previous window's value under the same key, or None, to start from.
        """
        if key not in self._kept:
            try:
                self._kept[key] = compute(self._earlier.get(key))
            except Exception as error:
                self._kept[key] = error
        if isinstance(self._kept[key], Exception):
            raise self._kept[key]
        return self._kept[key]

    def from_path(
        self,
        target: str,
        horizon: int,
        mean: Float[np.ndarray, " steps"],
        cov: Float[np.ndarray, "steps steps"] | None = None,
    ) -> Prediction:
        """The outcome that follows from a forecast of the stationary values from the origin on.

        Args:
            target: The series to forecast.
            horizon: The periods ahead.
            mean: Of the target's stationary values at the origin and in the `horizon` periods
                after.
            cov: Their covariance, if known.
        """
        if self.outcome in DRAWN_OUTCOMES:
            return self._by_draws(target, horizon, mean, cov, np.inf)
        if np.isnan(known := known_part(self.panel, target, self.outcome)):
            raise InputError(f"The growth of {target!r} in {self.origin} is missing.")
        weights = path_weights(self.panel, target, horizon, self.outcome)
        used = np.flatnonzero(weights)
        sd = (
            None
            if cov is None
            else float(np.sqrt(weights[used] @ cov[np.ix_(used, used)] @ weights[used]))
        )
        return Prediction(known + float(weights[used] @ mean[used]), sd)

    def from_law(
        self, target: str, horizon: int, law: JointNormal, freedom: float = np.inf
    ) -> Prediction:
        """`from_path`, for a law that may leave values unidentified, or have Student t tails.

        Args:
            target: The series to forecast.
            horizon: The periods ahead.
            law: That of the values which `from_path` takes.
            freedom: The degrees of freedom of the tails.

        Raises:
            InputError: If the law does not identify the outcome.
        """
        is_drawn = self.outcome in DRAWN_OUTCOMES
        needed = (
            law
            if is_drawn
            else law.mapped(path_weights(self.panel, target, horizon, self.outcome)[None])
        )
        if not needed.identified.all():
            raise InputError(f"The window's data do not identify the outcome of {target!r}.")
        if is_drawn:
            return self._by_draws(target, horizon, law.mean, law.cov, freedom)
        normal = self.from_path(target, horizon, law.mean, law.cov)
        if np.isinf(freedom):
            return normal
        values = normal.mean + (normal.sd or 0) * student_quantiles(_PROBABILITIES, freedom)
        return replace(
            normal, quantiles=dict(zip(_PROBABILITIES.tolist(), values.tolist(), strict=True))
        )

    def of_paths(
        self, target: str, horizon: int, paths: Float[np.ndarray, "draws steps"]
    ) -> Float[np.ndarray, " draws"]:
        """The outcome in each of some paths, unless it `needs_draws` of the levels.

        Args:
            target: The series to forecast.
            horizon: The periods ahead.
            paths: Of the values that `from_path` takes.
        """
        weights = path_weights(self.panel, target, horizon, self.outcome)
        return known_part(self.panel, target, self.outcome) + paths @ weights

    def needs_draws(self, target: str) -> bool:
        """Whether the outcome is more than a sum of the stationary values from the origin on."""
        is_drawn = self.outcome in DRAWN_OUTCOMES
        return is_drawn or bool(np.isnan(known_part(self.panel, target, self.outcome)))

    @property
    def draw_seed(self) -> int:
        """`seed`, changed from origin to origin so that the errors of simulation average out."""
        entropy = [self.seed, len(self.panel.with_history().index)]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def _by_draws(
        self,
        target: str,
        horizon: int,
        mean: Float[np.ndarray, " steps"],
        cov: Float[np.ndarray, "steps steps"] | None,
        freedom: float,
    ) -> Prediction:
        count = len(self.panel.index)
        timeline = Timeline(self.panel, target, count + horizon, count)
        steps = timeline.unknown - (timeline.before + count - 1)
        if steps[0] < 0:
            date = timeline.dates[timeline.unknown[0]]
            raise InputError(f"{target!r} is missing in {date}, which this outcome starts from.")
        cells = np.asarray(mean, float)[steps]
        if cov is not None:
            root = JointNormal.of(cells, np.asarray(cov)[np.ix_(steps, steps)]).root
            normals = np.random.default_rng([self.draw_seed, 1]).standard_normal(
                (DRAWS, len(steps))
            )
            cells = cells + path_scales(freedom, DRAWS, self.draw_seed) * normals @ root
        last = np.array([len(timeline.dates) - 1])
        values = Figures(timeline, self.outcome)(cells, last)[..., 0]
        return Prediction(float(values)) if cov is None else Prediction.from_draws(values)

    def hand_over(self) -> dict[Hashable, Any]:
        """What the next window may start from."""
        return _sound(self._kept)

    def follow(self, whole: "Window", name: str) -> None:
        """Start from the window of this name that was made from the `whole` one before."""
        codes = self.panel.codes

        def link(before: Any) -> Any:
            if before is not None and before[0].equals(codes):
                self._earlier.update(_sound(before[1]))
            return codes, self._kept

        whole.once(("window of", name), link)


def _sound(kept: dict[Hashable, Any]) -> dict[Hashable, Any]:
    return {key: value for key, value in kept.items() if not isinstance(value, Exception)}
