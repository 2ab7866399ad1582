"""One function of one path, as a value that compiled programs can be named by."""

import dataclasses
from typing import Any, Literal, Protocol

from jaxtyping import Array, Float

from ssfactor.kalman import collapsed, native, square_root, structured, univariate
from ssfactor.kalman._covariances import BlockCovariance
from ssfactor.kalman._inputs import promoted
from ssfactor.kalman._observations import Observations
from ssfactor.kalman._precision import Rounded
from ssfactor.kalman._results import Filtered, Smoothed
from ssfactor.kalman._system import StateSpace


class FilterPath(Protocol):
    """One way to run the filter. Given checked input of one precision, all give the same."""

    def loglik(self, system: StateSpace, data: Observations) -> Rounded[Float[Array, ""]]: ...

    def kalman_filter(self, system: StateSpace, data: Observations) -> Rounded[Filtered]: ...

    def kalman_smoother(self, system: StateSpace, data: Observations) -> Rounded[Smoothed]: ...


PATHS: dict[str, FilterPath] = {
    "univariate": univariate,
    "collapsed": collapsed.SEQUENTIAL,
    "parallel": collapsed.PARALLEL,
    "structured": structured,
    "square-root": square_root,
}


@dataclasses.dataclass(frozen=True)
class Task:
    """Calling it runs the scan, except that the structured path's loop may be the kernel's.

    Attributes:
        blocks: How a smoother returns its covariances.
        native: Whether the CPU's kernel stands in for the scan.
        early: Whether a filter's error covers the periods in which diffuse states are first seen.
    """

    name: str
    path: str
    blocks: Literal["no", "with whole", "alone"] = "no"
    native: bool = False
    early: bool = True

    @property
    def is_one_kernel(self) -> bool:
        """Whether a kernel does it all, even the checks and any fallback."""
        return self.native and self.path != "structured"

    def __call__(self, system: StateSpace, data: Observations) -> Rounded[Any]:
        collapses = self.name == "loglik" and self.path in ("collapsed", "parallel")
        inputs = promoted(system, data, self.path == "structured", keep_padding=collapses)
        if self.native and self.path == "structured":
            return native.stretched_loglik(*structured.as_signals(*inputs))
        if self.path == "square-root" and not self.early:
            return square_root.kalman_filter(*inputs, early=False)
        return self.in_blocks(getattr(PATHS[self.path], self.name)(*inputs), system)

    def in_blocks(self, found: Rounded[Any], system: StateSpace) -> Rounded[Any]:
        if self.blocks == "no" or self.path == "structured":
            return found
        covs = {
            name: BlockCovariance.of(cov, system.transition, self.blocks == "with whole")
            for name, cov in vars(found.result).items()
            if name.endswith("cov")
        }
        return Rounded(dataclasses.replace(found.result, **covs), found.error)
