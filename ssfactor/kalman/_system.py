"""The description of a linear Gaussian state-space system."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ssfactor.errors import InputError
from ssfactor.kalman._blocks import BlockDiagonal
from ssfactor.kalman._numerics import as_array

# The axes of each array when it does not vary over time.
AXES = {
    "design": ("series", "states"),
    "obs_var": ("series",),
    "obs_cov": ("series", "series"),
    "obs_intercept": ("series",),
    "transition": ("states", "states"),
    "state_cov": ("states", "states"),
    "state_intercept": ("states",),
}


class Initial(eqx.Module):
    """The law of the first state, `a[0]`. Build it with `known`, `stationary` or `diffuse`."""

    mean: Any = None
    cov: Any = None
    # A concrete mask is static, so that a system can be differentiated as a whole.
    static_mask: tuple[bool, ...] | bool = eqx.field(static=True, default=False)
    traced_mask: Any = None

    @classmethod
    def known(
        cls,
        mean: Float[ArrayLike, " states"],
        cov: Float[ArrayLike, "states states"] | BlockDiagonal,
        diffuse: Bool[ArrayLike, " states"] | Sequence[bool] | None = None,
    ) -> Self:
        """A normal law of this `mean` and `cov`. States marked in `diffuse` get a flat prior."""
        return cls(as_array(mean), as_array(cov), *_split_mask(diffuse))

    @classmethod
    def stationary(cls, diffuse: Bool[ArrayLike, " states"] | Sequence[bool] | None = None) -> Self:
        """The stationary law of the first period's dynamics, for states not marked in `diffuse`."""
        return cls(None, None, *_split_mask(diffuse))

    @classmethod
    def diffuse(cls) -> Self:
        """A flat prior on every state, handled exactly."""
        return cls(static_mask=True)

    @property
    def has_diffuse(self) -> bool:
        return self.traced_mask is not None or bool(np.any(self.static_mask))

    def mask(self, n_states: int) -> Any:
        """Which states are diffuse."""
        if self.traced_mask is not None:
            return self.traced_mask
        return np.broadcast_to(self.static_mask, (n_states,))


def _split_mask(mask: Any) -> tuple[tuple[bool, ...] | bool, Any]:
    if mask is None:
        return False, None
    if isinstance(mask, jax.core.Tracer):
        return False, mask.astype(bool)
    mask = np.asarray(mask)
    if mask.ndim != 1 or not np.isin(mask, (0, 1)).all():
        raise InputError("`diffuse` must be a boolean mask with one entry for each state.")
    return tuple(mask.astype(bool).tolist()), None


class ARErrors(NamedTuple):
    """The promise that a system's last states are its series' AR(1) errors, and only those.

    Attributes:
        exact: The promise of that name, about the variances of the errors' shocks.
        n_loaded: The series load on only so many of the other states,
        listed: except for these.
    """

    exact: tuple[int, ...] | int | None
    n_loaded: int
    listed: tuple[int, ...]


class StateSpace(eqx.Module):
    """A linear Gaussian state-space system.

        y[t]   = obs_intercept   + design     @ a[t] + e[t],   e ~ N(0, diag(obs_var) or obs_cov)
        a[t+1] = state_intercept + transition @ a[t] + u[t],   u ~ N(0, state_cov)

    In the letters of Durbin and Koopman (2012) these are d, Z, H, c, T and RQR'. An array varies
    over time when it has one more leading axis. `transition` and `state_cov` may each be a
    `BlockDiagonal`.

    Args:
        exact: Optional promise that only these series, as positions or a boolean mask, can have
            a zero variance; or, as one number, that at most so many can. It spares the collapsed
            path a check at run time and the compilation of the univariate one.
        n_loaded: Optional promise that series outside `exact` load on the first `n_loaded` states
            only, as they do when the other states are lags.
        signals: Optional promise `(weights, rows)` that the design's columns for the first part of
            a `BlockDiagonal` transition are `weights @ rows`, with fewer rows than series.
    """

    design: Float[Array, "*periods series states"]
    transition: Any
    state_cov: Any
    initial: Initial
    obs_var: Any
    obs_cov: Any
    obs_intercept: Any
    state_intercept: Any
    signals: Any
    exact: tuple[int, ...] | int | None = eqx.field(static=True)
    n_loaded: int | None = eqx.field(static=True)
    ar_errors: ARErrors | None = eqx.field(static=True)

    def __init__(
        self,
        *,
        design: Float[ArrayLike, "*periods series states"],
        transition: Float[ArrayLike, "*periods states states"] | BlockDiagonal,
        state_cov: Float[ArrayLike, "*periods states states"] | BlockDiagonal,
        initial: Initial,
        obs_var: Float[ArrayLike, "*periods series"] | None = None,
        obs_cov: Float[ArrayLike, "*periods series series"] | None = None,
        obs_intercept: Float[ArrayLike, "*periods series"] | None = None,
        state_intercept: Float[ArrayLike, "*periods states"] | None = None,
        exact: Sequence[int] | Sequence[bool] | int | None = None,
        n_loaded: int | None = None,
        signals: tuple[
            Float[ArrayLike, "series signals"], Float[ArrayLike, "periods signals first"]
        ]
        | None = None,
    ) -> None:
        if (obs_var is None) == (obs_cov is None):
            raise InputError("Give exactly one of `obs_var` and `obs_cov`.")
        self.design = as_array(design)
        self.transition = as_array(transition)
        self.state_cov = as_array(state_cov)
        self.initial = initial
        self.obs_var = as_array(obs_var)
        self.obs_cov = as_array(obs_cov)
        self.obs_intercept = as_array(obs_intercept)
        self.state_intercept = as_array(state_intercept)
        self.n_loaded = n_loaded
        self.ar_errors = None
        self.signals = None if signals is None else tuple(map(as_array, signals))
        self._check_shapes()
        self.exact = _checked_exact(exact, self.n_series)

    @property
    def n_series(self) -> int:
        return self.design.shape[-2]

    @property
    def n_states(self) -> int:
        return self.design.shape[-1]

    def varying(self) -> dict[str, Any]:
        """The arrays that vary over time, by name."""
        arrays = {name: getattr(self, name) for name in AXES}
        return {k: v for k, v in arrays.items() if v is not None and v.ndim > len(AXES[k])}

    def with_ar_errors(self, persistence: Float[ArrayLike, "#series"]) -> "StateSpace":
        """This system with an AR(1) process for each series' error.

            e[t] = persistence * e[t-1] + shock[t],   shock[t] ~ N(0, diag(obs_var))

        The errors start from their stationary law, at the first period's `obs_var`. They are the
        last states of the result, whose `transition` and `state_cov` are `BlockDiagonal`. `loglik`
        and a `StateSpaceModel` work with the series' quasi-differences instead, in a time that is
        proportional to the number of series.

        Call this last: a `replace` of the result's matrices gives a system like any other.

        If the series load on the first k states only, declare `n_loaded=k` and `exact=()`, and only
        those states are lagged. Under `jit`, let `loglik` read data with long gaps as a constant:
        if they are an argument, a gap of over five periods leads to the system with every state.

        Args:
            persistence: A number strictly between -1 and 1 for each series, or one for all.

        Raises:
            InputError: If `persistence` has another shape or is out of range, or the system has an
                `obs_cov` or AR errors already. Under a trace, a value that is out of range makes
                the likelihood -inf.
        """
        from ssfactor.kalman._ar_errors import declared  # which builds on this module

        return declared(self, persistence)

    def replace(self, **changes: Any) -> Self:
        """A copy with the fields in `changes` changed. Shapes are not checked again."""
        if changes.keys() - {"obs_intercept", "signals"}:
            changes = {"ar_errors": None} | changes
        # Not `copy.copy`: Equinox keeps a module alive from `__new__` until `__init__` has run.
        changed = object.__new__(type(self))
        vars(changed).update(vars(self) | changes)
        return changed

    def at(self, periods: Any) -> Self:
        """The system in one period, or in a slice of periods."""
        rows = {name: array[periods] for name, array in self.varying().items()}
        # Held at one period's variances, AR errors no longer start from their stationary law.
        is_held = "state_cov" in rows and rows["state_cov"].ndim == 2
        return self.replace(**rows, signals=None, ar_errors=None if is_held else self.ar_errors)

    def dense(self) -> Self:
        """The same system with every `BlockDiagonal` multiplied out."""
        dtype = jax.dtypes.canonicalize_dtype(self.design.dtype)
        return jax.tree.map(
            lambda node: node.dense(dtype) if isinstance(node, BlockDiagonal) else node,
            self.replace(ar_errors=None),
            is_leaf=lambda node: isinstance(node, BlockDiagonal),
        )

    def _check_shapes(self) -> None:
        if self.design.ndim not in (2, 3):
            raise InputError(
                f"`design` must be series by states; its shape is {self.design.shape}."
            )
        if not isinstance(self.initial, Initial):
            raise InputError("`initial` must be Initial.known(...), .stationary() or .diffuse().")
        sizes = {"series": self.n_series, "states": self.n_states}
        for name, axes in AXES.items():
            array = getattr(self, name)
            wanted = tuple(sizes[axis] for axis in axes)
            if array is not None and wanted not in (array.shape, array.shape[1:]):
                raise InputError(
                    f"`{name}` has shape {array.shape}, but `design` implies {wanted} "
                    f"({' by '.join(axes)}), with one more leading axis if it varies over time."
                )
        blocked = [x for x in (self.transition, self.state_cov) if isinstance(x, BlockDiagonal)]
        if len({x.layout for x in blocked}) > 1:
            raise InputError(
                "`transition` and `state_cov` must have the same blocks, but as (count, size) "
                f"they are {blocked[0].layout} and {blocked[1].layout}."
            )
        lengths = {name: array.shape[0] for name, array in self.varying().items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"The time-varying arrays differ in their periods: {lengths}.")
        initial = self.initial
        states = self.n_states
        mask = (
            initial.static_mask if isinstance(initial.static_mask, tuple) else initial.traced_mask
        )
        for name, array, rank in (
            ("mean", initial.mean, 1),
            ("cov", initial.cov, 2),
            ("diffuse", mask, 1),
        ):
            if array is not None and np.shape(array) != (states,) * rank:
                raise InputError(
                    f"The initial `{name}` has shape {np.shape(array)}; there are {states} states."
                )
        if self.signals is not None:
            weights, rows = (array.shape for array in self.signals)
            if len(rows) != 3 or (rows[0], *weights) != (*self.design.shape[:-1], rows[1]):
                raise InputError(f"`signals` of shapes {weights} and {rows} do not fit the design.")
        if self.n_loaded is not None and not 0 < self.n_loaded <= states:
            raise InputError(f"`n_loaded` is {self.n_loaded}, but there are {states} states.")


def _checked_exact(
    exact: Sequence[int] | int | None, n_series: int
) -> tuple[int, ...] | int | None:
    if exact is None:
        return None
    given = np.asarray(exact)
    if given.dtype == bool:
        if given.shape not in ((), (n_series,)):
            raise InputError(f"`exact` is a mask of {given.size} series, but there are {n_series}.")
        return tuple(np.flatnonzero(np.broadcast_to(given, n_series)).tolist())
    if isinstance(exact, int | np.integer):
        return min(max(int(exact), 0), n_series)
    if any(i != int(i) for i in exact):
        raise InputError(f"`exact` must hold positions or a boolean mask, not {list(exact)}.")
    if not all(-n_series <= i < n_series for i in exact):
        raise InputError(f"`exact` is {list(exact)}, but there are {n_series} series.")
    return tuple(sorted({int(i) % n_series for i in exact}))
