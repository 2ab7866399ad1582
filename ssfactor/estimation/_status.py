"""How an optimisation ended."""

from enum import StrEnum


class Status(StrEnum):
    """Why an optimiser stopped. Each member is a string and has a `message`."""

    # Compiled code reports a member by its position, so new members go last.
    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    LINE_SEARCH_FAILED = "line_search_failed"
    NON_FINITE = "non_finite"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    IMPRECISE = "imprecise"

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]

    @property
    def code(self) -> int:
        """The integer that stands for this status on a device."""
        return list(Status).index(self)

    @classmethod
    def from_code(cls, code: int) -> "Status":
        """The status that a compiled solver's integer stands for."""
        return list(cls)[int(code)]


_MESSAGES = {
    Status.CONVERGED: "The optimiser converged.",
    Status.MAX_ITERATIONS: (
        "The iteration limit was reached. Raise max_iterations, or restart from this result."
    ),
    Status.LINE_SEARCH_FAILED: (
        "No step along the gradient improved the objective, which may be noisy or not smooth here."
    ),
    Status.NON_FINITE: (
        "The objective or its gradient is not finite at this point or just beyond it. "
        "Try another start, or constrain the parameters."
    ),
    Status.UNBOUNDED: "The objective kept rising as the parameters diverged; it has no maximum.",
    Status.STALLED: (
        "Rounding error ended all progress before the gradient met the tolerance. "
        "Loosen the tolerance, or compute in float64."
    ),
    Status.IMPRECISE: (
        "The system is so badly conditioned there that no path of the filter confirms the "
        "likelihood. Look for series or regressors that are nearly combinations of others."
    ),
}
