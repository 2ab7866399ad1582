"""Reduced-rank regression with time-varying loadings."""

from ssfactor.models.reduced_rank._fit import ReducedRankFit
from ssfactor.models.reduced_rank._model import ReducedRank
from ssfactor.models.reduced_rank._rank_test import rank_test
from ssfactor.models.reduced_rank._sample import DirectSample
from ssfactor.models.reduced_rank._structure import ReducedRankStructure

__all__ = ["DirectSample", "ReducedRank", "ReducedRankFit", "ReducedRankStructure", "rank_test"]
