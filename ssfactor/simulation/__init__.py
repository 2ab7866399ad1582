"""Seeded data-generating processes, with the truth kept beside the data."""

from ssfactor.simulation._economy import economy
from ssfactor.simulation._lad import HeavyTailedPanel, heavy_tailed_panel
from ssfactor.simulation._measures import subspace_angle, trace_r_squared
from ssfactor.simulation._quantile import TreatmentPanel, treatment_panel, two_type_panel
from ssfactor.simulation._reduced_rank import ReducedRankPanel, reduced_rank_panel
from ssfactor.simulation._sparse import SparsePanel, sparse_panel
from ssfactor.simulation._supervised import SupervisedPanel, supervised_panel
from ssfactor.simulation._weighted import GroupedPanel, correlated_panel, oversampled_panel

__all__ = [
    "GroupedPanel",
    "HeavyTailedPanel",
    "ReducedRankPanel",
    "SparsePanel",
    "SupervisedPanel",
    "TreatmentPanel",
    "correlated_panel",
    "economy",
    "heavy_tailed_panel",
    "oversampled_panel",
    "reduced_rank_panel",
    "sparse_panel",
    "subspace_angle",
    "supervised_panel",
    "trace_r_squared",
    "treatment_panel",
    "two_type_panel",
]
