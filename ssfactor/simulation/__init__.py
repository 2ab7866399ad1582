"""Seeded data-generating processes, with the truth kept beside the data."""

from ssfactor.simulation._reduced_rank import ReducedRankPanel, reduced_rank_panel
from ssfactor.simulation._supervised import SupervisedPanel, supervised_panel

__all__ = ["ReducedRankPanel", "SupervisedPanel", "reduced_rank_panel", "supervised_panel"]
