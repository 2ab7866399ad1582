"""Laws under which the loadings are a Gaussian process."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from ssfactor.data import listing
from ssfactor.errors import InputError
from ssfactor.estimation import Interval, NonNegative
from ssfactor.models.dynamics._law import LoadingDynamics, LoadingLayout
from ssfactor.models.dynamics._process import LoadingProcess


class Constant(LoadingDynamics):
    """Loadings that never change."""

    def start(self, layout: LoadingLayout) -> dict[str, PyTree]:
        return {}

    def process(self, params: dict[str, Array], layout: LoadingLayout) -> LoadingProcess:
        return LoadingProcess()


def _as_groups(groups: Any) -> Any:
    if isinstance(groups, Mapping | pd.Series):
        return tuple((str(name), str(label)) for name, label in groups.items() if pd.notna(label))
    if (
        groups is None
        or (isinstance(groups, tuple) and all(np.shape(pair) == (2,) for pair in groups))
        or (isinstance(groups, str) and groups == "series")
    ):
        return groups
    raise InputError(
        f'`groups` is None, "series", or a mapping from series to labels; not {groups!r}.'
    )


class _Grouped(LoadingDynamics):
    """Dynamics with one variance for each group of predictors, shared by the factors."""

    groups: eqx.AbstractVar[Any]

    def labels(self, layout: LoadingLayout) -> dict[str, list[str]]:
        return {"variance": list(dict.fromkeys(self._membership(layout)))}

    def _variances(self, layout: LoadingLayout, size: float) -> NonNegative:
        return NonNegative(np.full(len(set(self._membership(layout))), size * layout.noise))

    def _by_loading(self, variances: Array, layout: LoadingLayout) -> Float[Array, "loadings 1 1"]:
        positions = pd.factorize(np.array(self._membership(layout)))[0]
        return variances[np.tile(positions, layout.rank), None, None]

    def _membership(self, layout: LoadingLayout) -> list[str]:
        if self.groups is None or self.groups == "series":
            return [name if self.groups else "" for name in layout.predictors]
        groups = dict(self.groups)
        absent = [repr(name) for name in layout.predictors if name not in groups]
        if absent:
            raise InputError(f"The groups do not say where {listing(absent)} belong.")
        return [groups[name] for name in layout.predictors]


class RandomWalk(_Grouped):
    """Loadings that follow random walks (Kristensen, 2011).

    Args:
        groups: None for one variance, "series" for one for each predictor, or a mapping from
            predictors to labels for one for each group.
    """

    groups: Any = eqx.field(static=True, default=None, converter=_as_groups)

    def start(self, layout: LoadingLayout) -> dict[str, PyTree]:
        return {"variance": self._variances(layout, 1 / len(layout.time))}

    def process(self, params: dict[str, Array], layout: LoadingLayout) -> LoadingProcess:
        return LoadingProcess(shock_cov=self._by_loading(params["variance"], layout))


class MeanReverting(_Grouped):
    """Loadings that follow stationary AR(1) processes about their own means, with one persistence.

    At a persistence of one they are the random walks of `RandomWalk`.

    Args:
        groups: Which predictors share a shock variance, as in `RandomWalk`.
    """

    groups: Any = eqx.field(static=True, default=None, converter=_as_groups)

    def start(self, layout: LoadingLayout) -> dict[str, PyTree]:
        return {"variance": self._variances(layout, 0.02), "persistence": Interval(0.9, -1, 1)}

    def process(self, params: dict[str, Array], layout: LoadingLayout) -> LoadingProcess:
        # The states are the mean, and the deviation from it.
        persistence = params["persistence"]
        variances = self._by_loading(params["variance"], layout)
        shock_cov = jnp.pad(variances, ((0, 0), (1, 0), (1, 0)))
        is_walk = jnp.asarray(persistence) == 1
        return LoadingProcess(
            transition=jnp.diag(jnp.array([1, persistence])),
            shock_cov=shock_cov,
            readout=np.ones(2),
            first_cov=shock_cov * ~is_walk / jnp.where(is_walk, 1, 1 - persistence**2),
        )


class Break(_Grouped):
    """Loadings that jump once, by normal amounts whose variance is estimated.

    Args:
        date: The first period whose predictors get the new loadings.
        groups: Which predictors share a variance, as in `RandomWalk`.
    """

    date: Any = eqx.field(static=True)  # type: ignore[misc]  # `groups` is abstract above
    groups: Any = eqx.field(static=True, default=None, converter=_as_groups)

    def start(self, layout: LoadingLayout) -> dict[str, PyTree]:
        elapsed = layout.since(self.date)
        if not elapsed[0] < 0 <= elapsed[-1]:
            raise InputError(
                f"The break at {self.date} needs data on both sides of it, in the sample."
            )
        return {"variance": self._variances(layout, 0.5)}

    def process(self, params: dict[str, Array], layout: LoadingLayout) -> LoadingProcess:
        eve = (layout.since(self.date) == -1)[:, None, None, None]
        return LoadingProcess(shock_cov=eve * self._by_loading(params["variance"], layout)[None])
