"""Saved fits: JSON and plain arrays in a zip file. Nothing in one is ever run or imported."""

from ssfactor.saving._archive import Saveable, load

__all__ = ["Saveable", "load"]
