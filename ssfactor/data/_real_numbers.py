"""A DataFrame's cells as an array of real numbers."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssfactor.errors import InputError


def real_numbers(frame: pd.DataFrame) -> Float[np.ndarray, "periods series"]:
    """A private copy of the frame's values."""
    others = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiub"]
    if others:
        frame = frame.copy()
    for column in others:
        cells = frame.iloc[:, column]
        name = str(cells.name)
        if cells.dtype.kind in "Mmc":
            hint = " Dates belong in the index." if cells.dtype.kind == "M" else ""
            raise InputError(f"Series {name!r} holds {cells.dtype}, not real numbers.{hint}")
        numbers = pd.to_numeric(cells.astype(object), errors="coerce")
        wrong = cells[numbers.isna() & cells.notna()]
        if len(wrong):
            raise InputError(
                f"Series {name!r} holds {wrong.iloc[0]!r} in {wrong.index[0]}, "
                "which is not a number."
            )
        frame.isetitem(column, numbers)
    return frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
