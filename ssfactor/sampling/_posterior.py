"""Draws from a posterior, and what is read from them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree

from ssfactor import plotting
from ssfactor.data import Names, listing, tail_probability, whole_number
from ssfactor.errors import ConvergenceWarning, InputError, warn
from ssfactor.limits import require_memory
from ssfactor.progress import Shown
from ssfactor.sampling._chains import Chain, Plan, Sampler, continued, record_shapes, size_of
from ssfactor.sampling._diagnostics import diagnostics, doubts
from ssfactor.saving import Saveable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PATH_NUMBERS = 2**26  # 512 MiB, which the paths fill by default at most
_MOST_PATHS = 2000  # draws that have paths, by default
_MOST_CHAINS = 1000
_MOST_LINES = 8  # in one plot
_BLOCK = 2**22  # numbers that are sorted at one time


class Run(NamedTuple):
    """The options of a call to sample. None stands for the sampler's own choice."""

    draws: int = 1000
    seed: int = 0
    chains: int | None = None
    warmup: int | None = None
    thin: int | None = None
    path_draws: int | None = None
    executor: Any = None
    progress: Shown = True

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Run":
        for name in options.keys() - set(cls._fields):
            raise TypeError(
                f"posterior() got an unexpected keyword argument {name!r}. This sampler's options "
                f"are {listing(cls._fields, 8)}."
            )
        return cls(**options)

    def completed(self, chains: int, warmup: int, thin: int) -> "Run":
        """With these in place of None, and all of them checked."""
        run = self._replace(
            draws=whole_number("draws", self.draws, 2),
            seed=whole_number("seed", self.seed, 0),
            chains=whole_number("chains", chains if self.chains is None else self.chains),
            warmup=whole_number("warmup", warmup if self.warmup is None else self.warmup, 0),
            thin=whole_number("thin", thin if self.thin is None else self.thin),
        )
        if run.chains > _MOST_CHAINS:  # type: ignore[operator]
            raise InputError(f"chains must be at most {_MOST_CHAINS}, not {run.chains}.")
        if self.path_draws is not None:
            whole_number("path_draws", self.path_draws)
        return run

    def with_paths_of(self, size: int) -> "Run":
        """With the default number of `path_draws`, for paths of so many numbers each."""
        most = int(np.clip(_PATH_NUMBERS // max(size, 1), 1, _MOST_PATHS))
        return self._replace(path_draws=self.path_draws or most)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Saveable):
    """Draws of some parameters, and of paths over time.

    Attributes:
        names: Of the parameters.
        index: The dates of the paths.
        axes: For each path, the labels of its axes after the dates, by their names.
    """

    sampler: Sampler
    plan: Plan
    chains: list[Chain]
    names: pd.Index
    index: pd.Index
    axes: dict[str, dict[str, list[str]]]

    @classmethod
    def _sampled(cls, sampler: Sampler, starts: Sequence[PyTree], run: Any, **fields: Any) -> Self:
        """`run` is a completed `Run`."""
        shapes = record_shapes(sampler, starts[0])
        most = run.with_paths_of(size_of(shapes.paths)).path_draws
        plan = Plan(run.seed, run.warmup, run.thin, -(-run.draws // most))
        empty = cls(sampler, plan, [Chain.at(own, shapes) for own in starts], **fields)
        return empty.extend(run.draws, executor=run.executor, progress=run.progress)

    def extend(self, draws: int, *, executor: Any = None, progress: Shown = True) -> Self:
        """This posterior with more draws: the same as those of one longer run.

        Args:
            draws: How many more, in all chains together.
            executor, progress: As for `posterior`.

        Raises:
            InputError: If the draws would not fit in memory.
        """
        each = -(-whole_number("draws", draws) // len(self.chains))
        kept = self.chains[0].kept
        total = len(self.chains) * (each + len(kept.parameters))
        path_size = sum(np.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(kept.paths))
        numbers = total * (4 * len(self.names) + 2 * path_size / self.plan.stride)
        require_memory(numbers, f"{total} draws")
        chains = continued(self.sampler, self.plan, self.chains, each, executor, progress)
        longer = dataclasses.replace(self, chains=chains)
        if longer._doubts:
            advice = "Draw more with `extend`, or sample again with a longer `warmup` or `thin`."
            warn(" ".join([*longer._doubts, advice]), ConvergenceWarning)
        return longer

    @property
    def draws(self) -> pd.DataFrame:
        """By chain and draw, a column for each parameter."""
        chains, count, size = self._parameters.shape
        rows = pd.MultiIndex.from_product([range(chains), range(count)], names=["chain", "draw"])
        return pd.DataFrame(self._parameters.reshape(len(rows), size), rows, self.names, copy=True)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.05, with 100 effective draws and no divergence."""
        return not self._doubts

    @property
    def divergences(self) -> int:
        """The steps of NUTS after the warm-up that diverged."""
        return sum(int(np.asarray(chain.kept.divergences)[-1]) for chain in self.chains)

    @property
    def paths(self) -> list[str]:
        """The names that `path` takes."""
        return list(self.axes)

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Each parameter's posterior, with a central interval of probability `coverage`.

        Returns:
            By parameter: `mean`, `sd`, `median`, `lower` and `upper`; the effective draws for the
            centre and for the tails, `ess_bulk` and `ess_tail`; and `r_hat`. The last three are
            NaN for a parameter that never changes.
        """
        table = _described(self.draws.to_numpy(), self.names, coverage)
        return pd.concat([table, self._diagnostics], axis=1)

    def path(self, name: str, coverage: float = 0.95) -> pd.DataFrame:
        """One of the `paths`, with a central band of probability `coverage`.

        Returns:
            By the path's labels and then by date: `mean`, `sd`, `median`, `lower` and `upper`.
        """
        tail_probability(coverage)
        draws = np.moveaxis(self.path_draws(name), 1, -1)
        axes = {**self.axes[name], "date": self.index}
        rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        index = rows if len(axes) > 1 else self.index.rename("date")
        return _described(draws.reshape(len(draws), -1), index, coverage)

    def path_draws(self, name: str) -> Float[np.ndarray, "draws periods *labels"]:
        """The draws of one of the `paths`, chain after chain."""
        if name not in self.axes:
            known = listing(map(repr, self.axes)) or "none"
            raise InputError(f"This posterior has no path {name!r}. It has {known}.")
        return np.concatenate(self._path_by_chain(name))

    def states(self, coverage: float = 0.95) -> pd.DataFrame:
        """The `path` of the states, whose bands include the parameters' uncertainty."""
        return self.path(self._states, coverage)

    def plot(
        self,
        name: str | None = None,
        labels: Names | None = None,
        *,
        coverage: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A path's means, inside their bands.

        Args:
            name: One of the `paths`; by default the states.
            labels: The states or series to show; by default the first eight.
            coverage: The probability of each band.
            ax: The axes to draw on.
        """
        name = self._states if name is None else name
        table = self.path(name, coverage)
        if table.index.nlevels == 1:
            return plotting.paths({name: table}, name, ax)
        levels = list(range(table.index.nlevels - 1))
        groups = list(table.groupby([table.index.get_level_values(i) for i in levels], sort=False))
        wanted = [] if labels is None else np.atleast_1d(labels).tolist()  # type: ignore[arg-type]
        for absent in set(wanted).difference(*self.axes[name].values()):
            raise InputError(f"The path {name!r} has no label {absent!r}.")
        shown = [x for x in groups if set(x[0]) & set(wanted)] if wanted else groups[:_MOST_LINES]
        lines = {", ".join(key): own.droplevel(levels) for key, own in shown}
        return plotting.paths(lines, name, ax)

    def to_arviz(self, paths: bool = False) -> Any:
        """The draws as ArviZ's `InferenceData`, or from ArviZ 1.0 on, its `DataTree`.

        Args:
            paths: Whether to add those. Only the draws that have them are then given.

        Raises:
            InputError: If ArviZ is not installed.
        """
        from ssfactor.sampling._arviz import converted

        arrays = {name: np.stack(self._path_by_chain(name)) for name in self.axes if paths}
        steps = np.stack([np.diff(chain.kept.divergences, prepend=0) for chain in self.chains])
        chosen = self._with_paths if arrays else slice(None)
        axes = {name: {"date": self.index, **self.axes[name]} for name in arrays}
        return converted(
            self._parameters[:, chosen], self.names, steps[:, chosen] > 0, arrays, axes
        )

    def __repr__(self) -> str:
        chains, count, size = self._parameters.shape
        verdict = "converged" if self.converged else "not converged"
        return f"Posterior({chains} chains of {count} draws, {size} parameters, {verdict})"

    def _repr_html_(self) -> str:
        return self.summary().to_html(max_rows=40)

    @property
    def _states(self) -> str:
        return "states"

    def _path_by_chain(self, name: str) -> list[np.ndarray]:
        return [chain.kept.paths[name] for chain in self.chains]

    @property
    def _with_paths(self) -> slice:
        """The draws of a chain that have paths."""
        return slice(None, None, self.plan.stride)

    @cached_property
    def _parameters(self) -> Float[np.ndarray, "chains draws parameters"]:
        return np.stack([chain.kept.parameters for chain in self.chains])

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics(self._parameters, self.names)

    @cached_property
    def _doubts(self) -> list[str]:
        return doubts(self._judged, self._parameters.shape[1], self.divergences)

    @property
    def _judged(self) -> pd.DataFrame:
        """The parameters' diagnostics; without any parameter, those of the paths at three dates."""
        if self._diagnostics["r_hat"].notna().any() or not self.axes:
            return self._diagnostics
        rows = np.unique(np.linspace(0, len(self.index) - 1, 3).astype(int))
        found = {name: np.stack(self._path_by_chain(name))[:, :, rows] for name in self.axes}
        draws = {name: own.reshape(*own.shape[:2], -1) for name, own in found.items()}
        names = pd.Index([name for name, own in draws.items() for _ in range(own.shape[2])])
        table = diagnostics(np.concatenate(list(draws.values()), axis=2), names)
        worst: Mapping[str, str] = {"ess_bulk": "min", "ess_tail": "min", "r_hat": "max"}
        return table.groupby(level=0).agg(worst)


def _described(
    draws: Float[np.ndarray, "draws figures"], index: pd.Index, coverage: float
) -> pd.DataFrame:
    tail = tail_probability(coverage)
    pieces = []
    for own in np.array_split(draws, max(draws.size // _BLOCK, 1), axis=1):
        moments = own.mean(0), own.std(0, ddof=min(len(own) - 1, 1))
        quantiles = np.quantile(own, [0.5, tail, 1 - tail], axis=0).reshape(3, -1)
        pieces.append(np.column_stack([*moments, *quantiles]))
    return pd.DataFrame(np.vstack(pieces), index, ["mean", "sd", "median", "lower", "upper"])
