"""A model whose code reads a global that changes: new fits follow it, and old ones say so."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ssfactor as ssf
from ssfactor.simulation import supervised_panel
from tests.compiling.watching import compilations

pytestmark = pytest.mark.slow

PERSISTENCE = 0.9
SHOCKS = np.random.default_rng(0).normal(size=(2, 60))
DATA = pd.DataFrame(
    {"y": lfilter([1], [1, -0.7], SHOCKS[0]) + SHOCKS[1]},
    pd.period_range("2000-01", periods=60, freq="M"),
)
START = {"noise": ssf.Positive(1.0), "shock": ssf.Positive(1.0)}


def noisy_autoregression(params, persistence=None):
    return ssf.StateSpace(
        design=jnp.ones((1, 1)),
        obs_var=params["noise"][None],
        transition=(persistence or PERSISTENCE) * jnp.eye(1),
        state_cov=params["shock"][None, None],
        initial=ssf.Initial.known(jnp.zeros(1), jnp.eye(1)),
        exact=(),
    )


MODEL = ssf.StateSpaceModel(noisy_autoregression, START)


def test_model_that_reads_a_global(monkeypatch):
    first = MODEL.fit(DATA)
    monkeypatch.setitem(globals(), "PERSISTENCE", 0.2)
    right = ssf.StateSpaceModel(lambda params: noisy_autoregression(params, 0.2), START).fit(DATA)
    assert abs(first.loglik - right.loglik) > 0.1
    with compilations() as compiled:
        for model in (MODEL, ssf.StateSpaceModel(noisy_autoregression, START)):
            assert model.fit(DATA).loglik == pytest.approx(right.loglik, abs=1e-4)
    assert not compiled


def test_an_earlier_fit_keeps_its_system_and_refuses_to_build_another(monkeypatch, tmp_path):
    fit = MODEL.fit(DATA)
    fit.save(tmp_path / "fit.ssf")
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "PERSISTENCE", 0.2)
        first, second = fit.forecast(2)["mean"]
        assert second / first == pytest.approx(0.9)
        loaded = ssf.load(tmp_path / "fit.ssf", own=[noisy_autoregression])
        for use in (fit.inference, lambda: fit.append(DATA), loaded.forecast):
            with pytest.raises(ssf.InputError, match="has changed since this fit"):
                use()
    assert loaded.forecast(1)["mean"].item() == pytest.approx(first)
    assert fit.inference()["std_error"].notna().all()


def test_a_backtest_compiles_once_and_its_checkpoint_knows_the_change(monkeypatch, tmp_path):
    def forecasts(**options):
        design = {"origins": ("2004-06", "2004-09"), "window": 40, "progress": False}
        result = ssf.backtest({"own": MODEL}, DATA, "y", [1, 2], **design, **options)
        return result.records["forecast"].to_numpy().reshape(2, -1)

    first = forecasts(checkpoint=tmp_path)
    with compilations() as compiled:
        assert_allclose(forecasts(), first)
        assert_allclose(forecasts(checkpoint=tmp_path), first)
    assert not compiled
    monkeypatch.setitem(globals(), "PERSISTENCE", 0.2)
    near, far = forecasts()
    assert_allclose(far / near, 0.2)
    with pytest.raises(ssf.InputError, match="other code for 'own'"):
        forecasts(checkpoint=tmp_path)

    manifest = json.loads((tmp_path / "backtest.json").read_text())
    del manifest["probes"]  # as earlier releases wrote it
    (tmp_path / "backtest.json").write_text(json.dumps(manifest))
    assert_allclose(forecasts(checkpoint=tmp_path), first)


class Decaying(ssf.LoadingDynamics):
    def start(self, layout):
        return {"variance": ssf.NonNegative(0.1 * layout.noise)}

    def process(self, params, layout):
        return ssf.LoadingProcess(PERSISTENCE * jnp.eye(1), params["variance"].reshape(1, 1))


@pytest.mark.parametrize("kind", [ssf.ReducedRank, ssf.TimeVaryingFactor])
def test_dynamics_that_read_a_global(kind, monkeypatch):
    data = supervised_panel(60, 3, seed=0).data
    model = kind(1, dynamics=Decaying())
    first = model.fit(data, "target")
    monkeypatch.setitem(globals(), "PERSISTENCE", 0.2)
    second = model.fit(data, "target")
    transition = second.system.dense().transition
    assert transition[0, 0] == pytest.approx(0.2) and abs(second.loglik - first.loglik) > 1e-3
    assert second.loadings()["mean"].notna().all()
    with pytest.raises(ssf.InputError, match="has changed since this fit"):
        first.loadings()
