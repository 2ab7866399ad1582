"""Objects that earlier releases stored in another shape, as today's classes want them."""

from typing import Any

import numpy as np

Fields = dict[str, Any]

_ADAPTIVE_FIELDS = ("weighting", "scales", "floor", "bridges", "sources")


def migrated(name: str, fields: Fields) -> tuple[str, Fields]:
    """The stored name and the fields of a library object."""
    if name == "DynamicFactorStructure":
        return _dynamic_factor_structure(fields)
    return name, fields


def _dynamic_factor_structure(fields: Fields) -> tuple[str, Fields]:
    """0.2.0 had one class for the plain and the adaptive model, with None for what it lacked."""
    if fields.get("weighting") is None:
        plain = {name: x for name, x in fields.items() if name not in _ADAPTIVE_FIELDS}
        return "DynamicFactorStructure", plain
    if fields["bridges"] is None:
        fields = fields | {"bridges": np.zeros((2, 0), int), "sources": np.zeros(0, int)}
    return "AdaptiveDynamicStructure", fields
