"""Draws in ArviZ's form. The parameters "block[label]" become one variable with a coordinate."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ssfactor.errors import InputError


def converted(
    parameters: Float[np.ndarray, "chains draws parameters"],
    names: pd.Index,
    diverging: Bool[np.ndarray, "chains draws"],
    paths: Mapping[str, np.ndarray],
    axes: Mapping[str, Mapping[str, Any]],
) -> Any:
    try:
        import arviz
    except ImportError:
        raise InputError("This needs ArviZ: pip install arviz") from None

    variables = dict(paths)
    dims: dict[str, list[str]] = {}
    coords: dict[str, Any] = {}
    for name, own in axes.items():
        dims[name] = [axis if axis == "date" else f"{name}_{axis}" for axis in own]
        coords |= dict(zip(dims[name], own.values(), strict=True))
    if isinstance(coords.get("date"), pd.PeriodIndex):
        coords["date"] = coords["date"].to_timestamp()
    parts = [name.partition("[") for name in names]
    for block in dict.fromkeys(part[0] for part in parts):
        chosen = [i for i, part in enumerate(parts) if part[0] == block]
        variables[block] = parameters[..., chosen if parts[chosen[0]][1] else chosen[0]]
        if parts[chosen[0]][1]:
            dims[block] = [f"{block}_entry"]
            coords[f"{block}_entry"] = [parts[i][2][:-1] for i in chosen]
    groups: Any = {"posterior": variables, "sample_stats": {"diverging": diverging}}
    if "posterior" in inspect.signature(arviz.from_dict).parameters:  # before ArviZ 1.0
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
