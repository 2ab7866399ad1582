"""What is too large to read. FRED-MD has about 100,000 cells in 0.6 MB."""

from ssfactor.errors import InputError

LIMITS = {"bytes": 500_000_000, "cells": 20_000_000, "rows": 1_000_000, "columns": 100_000}


def require_within(what: str, **counts: int) -> None:
    """Refuse counts of bytes, cells, rows or columns that are past their limits."""
    for unit, count in counts.items():
        if count > LIMITS[unit]:
            raise InputError(f"{what} has {count:,} {unit}; the limit is {LIMITS[unit]:,}.")
