"""What the structures of the models with moving loadings share."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float, PyTree

from ssfactor.compiling import is_own
from ssfactor.models.dynamics._checking import Traits, require_no_overrun
from ssfactor.models.dynamics._law import LoadingDynamics, LoadingLayout
from ssfactor.models.frame._structure import Structure, entry_labels, named


class LoadingsStructure(Structure):
    """A structure whose loadings follow a law."""

    dynamics: eqx.AbstractVar[LoadingDynamics]
    layout: eqx.AbstractVar[LoadingLayout]
    traits: Traits = eqx.field(static=True, default=Traits(), kw_only=True)

    @abc.abstractmethod
    def penalty(self, params: PyTree) -> Float[Array, ""]:
        """That of the law, for all the series."""

    @abc.abstractmethod
    def first_law(self, params: PyTree) -> tuple[dict[str, Any], LoadingLayout]:
        """What the law's `process` is given; in a factor model, for the first series."""

    def require_inputs(self, params: PyTree, sample: Any, count: int) -> None:
        sample.require_inputs(count)
        if not is_own(self.dynamics):
            own, layout = self.first_law(params)
            last = sample.panel.dates(count)[-1]
            require_no_overrun(self.dynamics, own, layout.over(sample, count), last)

    @property
    def _is_penalized(self) -> bool:
        return super()._is_penalized or self.traits.penalty

    def _log_prior(self, params: PyTree) -> Float[Array, ""]:
        named = 0 if self.named_priors is None else super()._log_prior(params)
        return named - (self.penalty(params) if self.traits.penalty else 0)  # type: ignore[return-value]

    def law_params(self, own: dict[str, Any], layout: LoadingLayout) -> dict[str, Array]:
        """Those that a fit reports. A date is no number to give a standard error."""
        given = {name: value for name, value in own.items() if name not in self.traits.dates}
        return dict(named(given | self.dynamics.derived_params(own, layout), lambda _: False))

    def law_labels(self, params: PyTree) -> dict[str, list[str]]:
        own, layout = self.first_law(params)
        given = self.dynamics.labels(layout)
        reported = self.law_params(own, layout)
        return {name: given.get(name, entry_labels(value)) for name, value in reported.items()}

    def with_layout(self, **changes: Any) -> Any:
        return self._with(layout=dataclasses.replace(self.layout, **changes))
