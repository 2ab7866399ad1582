"""Short panels with a treatment that depends on the unit's unobserved effect.

Designs (1.4) and (1.23) of Bache, Dahl and Kristensen, chapter 1 of Kristensen's dissertation.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.data import whole_number
from ssfactor.errors import InputError


@dataclass(frozen=True, eq=False)
class TreatmentPanel:
    """A long table with columns unit, wave, y and the regressors; and the units' true effects."""

    data: pd.DataFrame
    effects: pd.Series


def two_type_panel(n_units: int = 999, n_waves: int = 2, seed: int = 0) -> TreatmentPanel:
    """Draw y = x + c + (1 + x + c) e, with standard normal e.

    Every second unit has c = 1, and the rest 0. The treatment x is 1 with probability 0.5 + 0.2 c.

    Args:
        n_units: The number of units.
        n_waves: The observations of each unit.
        seed: Of the random draws.

    Returns:
        The observations in long form, with the units' true effects.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    shape = _shape(n_units, n_waves)
    rng = np.random.default_rng(seed)
    effects = np.arange(n_units)[:, None] % 2.0
    x = 1.0 * (rng.random(shape) < 0.5 + 0.2 * effects)
    return _long(effects, y=x + effects + (1 + x + effects) * rng.standard_normal(shape), x=x)


def treatment_panel(
    n_units: int = 499, n_waves: int = 2, seed: int = 0, *, scale_effect: float = 0.0
) -> TreatmentPanel:
    """Draw y = 10 - 3 x1 + x2 + c + (1 + x1 + scale_effect × c) e, with standard normal e.

    The effect c is zero or standard normal, with equal chances. The treatment x1 is 1 with
    probability 0.25 if c > 0.2, 0.75 if c < -0.2, and 0.5 otherwise. x2 is the sum of five uniform
    variables on (-0.5, 0.5).

    Args:
        n_units: The number of units.
        n_waves: The observations of each unit.
        seed: Of the random draws.
        scale_effect: How much the effect c widens the error.

    Returns:
        The observations in long form, with the units' true effects.

    Raises:
        InputError: If a size or a setting is out of range.
    """
    shape = _shape(n_units, n_waves)
    if not np.isfinite(scale_effect):
        raise InputError(f"scale_effect must be finite, not {scale_effect}.")
    rng = np.random.default_rng(seed)
    effects = rng.standard_normal((n_units, 1)) * (rng.random((n_units, 1)) < 0.5)
    x1 = 1.0 * (rng.random(shape) < np.select([effects > 0.2, effects < -0.2], [0.25, 0.75], 0.5))
    x2 = rng.uniform(-0.5, 0.5, (5, *shape)).sum(axis=0)
    errors = (1 + x1 + scale_effect * effects) * rng.standard_normal(shape)
    return _long(effects, y=10 - 3 * x1 + x2 + effects + errors, x1=x1, x2=x2)


def _shape(n_units: int, n_waves: int) -> tuple[int, int]:
    whole_number("n_units", n_units)
    whole_number("n_waves", n_waves)
    return n_units, n_waves


def _long(
    effects: Float[np.ndarray, "units 1"], **columns: Float[np.ndarray, "units waves"]
) -> TreatmentPanel:
    units, waves = np.indices(columns["y"].shape)
    named = {"unit": units, "wave": waves + 1} | columns
    return TreatmentPanel(
        pd.DataFrame({name: values.ravel() for name, values in named.items()}),
        pd.Series(effects[:, 0], name="effect").rename_axis("unit"),
    )
