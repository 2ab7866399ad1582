"""Seeded data-generating processes, with the truth kept beside the data."""

from ssfactor.simulation._supervised import SupervisedPanel, supervised_panel

__all__ = ["SupervisedPanel", "supervised_panel"]
