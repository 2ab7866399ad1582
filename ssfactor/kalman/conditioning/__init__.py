"""The joint law of the missing cells: its moments, its draws, and further conditions on it."""

from ssfactor.kalman.conditioning._build import around, warn_if_imprecise
from ssfactor.kalman.conditioning._condition import condition
from ssfactor.kalman.conditioning._law import JointLaw
from ssfactor.kalman.conditioning._linear import Condition, LinearLaw, Moments
from ssfactor.kalman.conditioning._span import Span, Start, law_in, shared_size

__all__ = [
    "Condition",
    "JointLaw",
    "LinearLaw",
    "Moments",
    "Span",
    "Start",
    "around",
    "condition",
    "law_in",
    "shared_size",
    "warn_if_imprecise",
]
