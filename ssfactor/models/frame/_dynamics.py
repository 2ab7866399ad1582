"""How loadings move, in a reduced-rank regression or in a factor model."""

import abc
import re
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PyTree

from ssfactor.data import Date, listing, one_of
from ssfactor.errors import InputError
from ssfactor.estimation import Interval, NonNegative
from ssfactor.models.frame._periods import ordinal


class LoadingLayout(eqx.Module):
    """What a dynamics is told. The loadings run over the predictors, once for each factor.

    In a factor model each series is a regression of rank one, whose predictors are the factors.

    Attributes:
        predictors: Their names.
        rank: The number of factors.
        time: The ordinal of each period, as the date of the predictors.
        noise: About the variance with which one period's data measure one loading, if all share
            the blame for the error. Starting values should be multiples of it.
    """

    predictors: tuple[str, ...] = eqx.field(static=True)
    rank: int = eqx.field(static=True)
    frequency: str | None = eqx.field(static=True)
    time: Int[Array | np.ndarray, " periods"]
    noise: Float[Array | np.ndarray, ""]

    def since(self, date: Date) -> Int[Array | np.ndarray, " periods"]:
        """The number of periods from `date` to each period; negative before it."""
        return self.time - ordinal(date, self.frequency)


class LoadingProcess(eqx.Module):
    """A small state-space system for each loading, independent of the others.

    Its first state starts as the model's `first_loadings` says. Matrices are `size` by `size` if
    all loadings share them, have a leading axis of loadings if not, and one of periods before
    that if they vary over time. Either leading axis may have length one.

    Attributes:
        transition: None for the identity.
        shock_cov: None for no shocks.
        readout: The loading is this combination of the states; by default, the first.
        first_cov: The covariance that the other states start with; by default zero.
        diffuse: The positions of other states that start diffuse.
    """

    transition: Any = None
    shock_cov: Any = None
    readout: Any = None
    first_cov: Any = None
    diffuse: tuple[int, ...] = eqx.field(static=True, default=(), converter=tuple)


class LoadingDynamics(eqx.Module):
    """Subclass this, and write two methods, to try a new way for loadings to move."""

    @abc.abstractmethod
    def start(self, layout: LoadingLayout) -> dict[str, PyTree]:
        """Starting values by name: arrays, or constraints such as `NonNegative`.

        Args:
            layout: The loadings, and the periods that are wanted.
        """

    @abc.abstractmethod
    def process(self, params: dict[str, Array], layout: LoadingLayout) -> LoadingProcess:
        """The process at these values of the parameters. JAX traces and differentiates it.

        Args:
            params: The constrained values of what `start` named.
            layout: The loadings, and the periods that are wanted.
        """

    def labels(self, layout: LoadingLayout) -> dict[str, list[str]]:
        """Optional names for the entries of each parameter.

        Args:
            layout: The loadings, and the periods that are wanted.
        """
        return {}


def checked_process(
    dynamics: LoadingDynamics, params: dict[str, Array], layout: LoadingLayout
) -> LoadingProcess:
    """The dynamics' process, checked, in arrays, and with its readout spelled out."""
    given = dynamics.process(params, layout)
    names = ("transition", "shock_cov", "first_cov", "readout")
    arrays = {n: jnp.asarray(x, float) for n in names if (x := getattr(given, n)) is not None}
    size = next((x.shape[-1] for x in arrays.values() if x.ndim), 1)
    arrays.setdefault("readout", jnp.eye(size)[0])
    full = (len(layout.time), layout.rank * len(layout.predictors), size, size)
    for name, array in arrays.items():
        ranks = {"readout": (1,), "first_cov": (2, 3)}.get(name, (2, 3, 4))
        wanted = full[len(full) - array.ndim :]
        fits = array.shape[-2:] == wanted[-2:] and all(
            a in (1, b) for a, b in zip(array.shape, wanted, strict=False)
        )
        if array.ndim not in ranks or not fits:
            raise InputError(
                f"{type(dynamics).__name__} gave a `{name}` of shape {array.shape}, which "
                f"does not fit (periods, loadings, size, size) = {full}."
            )
    return LoadingProcess(**arrays, diffuse=given.diffuse)


def from_the_loading(process: LoadingProcess) -> LoadingProcess:
    """A checked process, with the loading itself as its first state.

    If that state starts diffuse, the likelihood is the same. It keeps its digits where a mean and a
    deviation from it are each barely known, as they are near a unit root.
    """
    readout, size = process.readout, len(process.readout)
    others = readout.at[0].set(0) / jnp.where(readout[0] == 0, jnp.inf, readout[0])
    shift = jnp.zeros((size, size), readout.dtype).at[0].set(others)
    forth, back = (
        jnp.eye(size, dtype=readout.dtype) + shift,
        jnp.eye(size, dtype=readout.dtype) - shift,
    )

    def between(left: Array, matrices: Any, right: Array) -> Any:
        return None if matrices is None else jnp.einsum("ij,...jk,kl->...il", left, matrices, right)

    return LoadingProcess(
        between(forth, process.transition, back),
        between(forth, process.shock_cov, forth.T),
        readout @ back,
        between(forth, process.first_cov, forth.T),
        process.diffuse,
    )


def dynamics_name(dynamics: LoadingDynamics) -> str:
    """As the commands write it, such as random-walk."""
    return re.sub("(?<=.)(?=[A-Z])", "-", type(dynamics).__name__).lower()


def require_dynamics(dynamics: object) -> None:
    if not isinstance(dynamics, LoadingDynamics):
        raise InputError(
            f"dynamics must be a LoadingDynamics, such as RandomWalk(), not {dynamics!r}."
        )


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
        or isinstance(groups, tuple)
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
        persistence, variances = params["persistence"], self._by_loading(params["variance"], layout)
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


def named_dynamics(name: str, break_date: str | None, groups: Any = None) -> LoadingDynamics:
    """From the options of a command."""
    if (name == "break") != (break_date is not None):
        raise InputError("--dynamics break and --break-date need each other.")
    kinds = {
        "constant": Constant(),
        "random-walk": RandomWalk(groups),
        "mean-reverting": MeanReverting(groups),
        "break": Break(break_date, groups),
    }
    return kinds[one_of("dynamics", name, kinds)]
