"""A reduced-rank regression's structure, starting values and scales, for one sample."""

import dataclasses
from typing import Any

import numpy as np

from ssfactor.data import Scaling
from ssfactor.errors import InputError
from ssfactor.estimation import Covariance, NonNegative, StableVAR, rough_scale
from ssfactor.models.dynamics import Traits, layout_of, starts_of, traits_of, without_tables
from ssfactor.models.frame import _var
from ssfactor.models.frame._solver import Problem
from ssfactor.models.reduced_rank._sample import DirectSample
from ssfactor.models.reduced_rank._start import moments
from ssfactor.models.reduced_rank._structure import ReducedRankStructure

_RESTLESS = 100  # times the usual starting variances


def problems(model: Any, sample: DirectSample, restless: bool = False) -> list[Problem]:
    """One for each of the starts that the law of this `ReducedRank` gives."""
    rank = model.rank
    spread = Scaling.of(sample.outcomes).sd
    y = sample.outcomes.to_numpy()
    x = sample.inputs[:, : len(sample.predictors)]
    terms = sample.terms
    coefficients, weights, errors = moments(y / spread, x, terms, rank, restless)
    coefficients = coefficients * spread[:, None]
    errors = errors * spread
    var_start, cov = _var.yule_walker(errors, max(model.error_lags, 1))
    process = (
        StableVAR(var_start, cov)
        if model.error_lags
        else Covariance(_var.yule_walker(errors, 0)[1])
    )

    noise = np.mean(np.diag(cov)[:rank]) / np.sum(np.mean(x**2, 0))
    dynamics = without_tables(model.dynamics)
    layout = layout_of(sample, sample.predictors, rank, noise)
    net = (y - np.einsum("tik,ik->ti", terms, coefficients))[:, :rank]
    constant = [np.linalg.lstsq(x[np.isfinite(own)], own[np.isfinite(own)])[0] for own in net.T]
    told = dataclasses.replace(
        layout, noise=layout.noise * (_RESTLESS if restless else 1), constant=np.ravel(constant)
    )
    laws = starts_of(dynamics, told)[0]
    traits = traits_of(dynamics, laws[0], layout)
    _require_gaussian(type(dynamics).__name__, traits)

    start = {
        "coefficients": coefficients,
        "weights": weights * spread[rank:, None] / spread[:rank],
        "errors": process,
        "dynamics": laws[0],
    }
    if model.first_loadings == "prior":
        start["prior_variance"] = NonNegative(noise)
    error = 2 / np.sqrt(len(y))
    scale = rough_scale(start, 0.5) | {
        "coefficients": error * spread[:, None] / np.sqrt(np.mean(terms**2, axis=0)),
        "weights": error * spread[rank:, None] / spread[:rank],
        "errors": _var.var_scale(process, len(y))
        if isinstance(process, StableVAR)
        else rough_scale(process, error / 2),
    }

    marginal = model.criterion == "marginal"
    structure = ReducedRankStructure(
        predictors=x,
        terms=terms,
        dynamics=dynamics,
        layout=layout,
        marginal=marginal,
        traits=traits,
    )
    flat = traits.n_diffuse + (model.first_loadings == "diffuse" and not traits.known_start)
    sample.require_identified(rank, flat, model._spare(sample.targets, sample.regressors))
    search = {name: name != "coefficients" for name in start}
    return [
        Problem(structure, start | {"dynamics": law}, scale, search, generations=8) for law in laws
    ]


def _require_gaussian(law: str, traits: Traits) -> None:
    if traits.filter == "feedback":
        raise InputError(
            f"ReducedRank cannot take {law}: its loadings react to each period's prediction error, "
            "and a direct forecast's error is not known until its horizon has passed. Use "
            "TimeVaryingFactor."
        )
    if traits.filter != "kalman":
        raise InputError(
            f"ReducedRank cannot take {law}: with regimes, its serially correlated errors and flat "
            "first loadings leave it no exact likelihood. Use TimeVaryingFactor, or "
            "ssfactor.regimes.kim_filter on a system of your own."
        )
