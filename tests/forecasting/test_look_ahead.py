import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor import registry
from tests.saving.fits import START, common_cycle


def built_in_models():
    return {
        **{f"ar {way}": ssf.AutoRegression(range(3), way) for way in ("direct", "iterated")},
        **{f"ma {way}": ssf.MovingAverage(1, way) for way in ("direct", "iterated")},
        "pc": ssf.DiffusionIndex(ssf.PrincipalComponents("ic2", screen=True), ar_lags=range(3)),
        "lad": ssf.DiffusionIndex(ssf.LADFactors(1), loss="l1"),
        "sparse": ssf.DiffusionIndex(ssf.SparseRobustFactors(1, penalty=0.01), loss="tukey"),
        "pcr": ssf.PrincipalComponentRegression(1),
        "pls": ssf.PartialLeastSquares(1),
        "stock-watson": ssf.StockWatson(1),
        "cosine factor": ssf.CosineFactor(1),
        "mean": ssf.MeanForecast(),
        "median": ssf.MedianForecast(),
        "average": ssf.Average([ssf.MeanForecast(), ssf.AutoRegression(1)]),
        **{kind: ssf.SupervisedFactor(1, loadings=kind) for kind in ("cosine", "pca", "free")},
        "adaptive": ssf.AdaptiveFactor(),
        "factor var": ssf.FactorVAR(),
        "reduced rank": ssf.ReducedRank(1),
        "dynamic factor": ssf.DynamicFactor(1),
        "time-varying": ssf.TimeVaryingFactor(1),
        "own": ssf.StateSpaceModel(
            common_cycle, START | {"noise": ssf.Positive(np.ones(12))}, standardize=True
        ),
    }


def test_every_forecaster_is_tested_here_and_can_be_named_in_toml():
    exported = {name for name in ssf.__all__ if hasattr(getattr(ssf, name), "forecast_window")}
    exported.remove("Model")
    assert exported == {type(m).__name__ for m in built_in_models().values()}
    # A user's own model is code, which a TOML file cannot hold.
    library = set(registry.settings_names()) - set(registry.registered_classes())
    assert exported - {"StateSpaceModel"} <= library <= set(ssf.__all__)


SLOW = [
    "cosine",
    "pca",
    "free",
    "cosine factor",
    "factor var",
    "reduced rank",
    "dynamic factor",
    "time-varying",
    "own",
    "ma direct",
    "ma iterated",
]


@pytest.mark.parametrize("refit_every", [1, 2])
@pytest.mark.parametrize("slow", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_no_model_sees_past_the_origin(slow, refit_every):
    models = {name: model for name, model in built_in_models().items() if (name in SLOW) == slow}
    rng = np.random.default_rng(0)
    factor = np.convolve(rng.normal(size=99), 0.7 ** np.arange(10), "valid")
    changes = 0.01 * (factor[:, None] + rng.normal(size=(90, 12)))
    dates = pd.period_range("2000-01", periods=90, freq="M")
    levels = pd.DataFrame(np.exp(changes.cumsum(0)), dates).add_prefix("x")
    altered = levels.copy()
    altered.iloc[81:] *= rng.uniform(2, 9, size=(9, 12))
    # The run goes on past the change, so work shared between windows could leak too.
    options = {"origins": (dates[79], dates[82]), "window": 70, "outcome": "growth"}
    options["refit_every"] = refit_every
    first, second = (
        ssf.backtest(models, ssf.Panel(data, 5), "x0", 2, **options).records
        for data in (levels, altered)
    )
    early = first["origin"] <= dates[80]
    assert first[early & (first["status"] != "ok")][["model", "status"]].values.tolist() == []
    pd.testing.assert_frame_equal(
        *(table[early].drop(columns="actual") for table in (first, second)), check_exact=True
    )
    assert (first["actual"] != second["actual"]).all()
    assert (first["forecast"] != second["forecast"])[~early].sum() > len(models) / 2
