"""A fit does not mistake rounding error for a maximum."""

import jax
import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.errors import PrecisionWarning


def normal(*size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_nearly_equal_predictors(seed):
    common = np.convolve(normal(123, seed=seed), [1, 0.8, 0.6, 0.4], "valid")
    data = pd.DataFrame(common[:, None] + normal(120, 5, seed=seed + 10), columns=[*"abcdy"])
    data["b"] = data["a"] + 0.002 * data["a"].std() * normal(120, seed=seed + 20)
    fit = ssf.SupervisedFactor(1).fit(data, "y")
    y = ((data - data.mean()) / data.std()).to_numpy()
    with jax.enable_x64():
        right = float(ssf.loglik(fit.system, y, "univariate", fallback=False))
        again = ssf.SupervisedFactor(1).likelihood(data, "y")(fit.maximum.raw)
    assert fit.converged
    assert [fit.loglik, again] == pytest.approx([right, right], abs=1e-4)


def level(first):
    def build(params):
        return ssf.StateSpace(
            design=np.ones((1, 1)),
            obs_var=params["noise"][None],
            transition=np.eye(1),
            state_cov=np.zeros((1, 1)),
            initial=ssf.Initial.known(np.zeros(1), first * np.eye(1)),
        )

    return ssf.StateSpaceModel(build, {"noise": ssf.Positive(1.0)})


def test_a_vague_start_is_fitted_on_the_stable_path():
    y = normal(40)
    model = level(1e14)
    fit = model.fit(y)
    assert (fit.converged, fit.method) == (True, "square-root")
    assert fit.params.item() == pytest.approx(y.var(ddof=1), rel=1e-4)
    assert fit.inference()["std_error"].item() == pytest.approx(
        y.var(ddof=1) * (2 / 39) ** 0.5, 1e-3
    )
    with pytest.warns(ssf.ConvergenceWarning, match="badly conditioned"):
        far = model.fit(1e11 + y)
    assert far.status == "imprecise"
    with pytest.warns(PrecisionWarning, match="correct digits"):
        assert far.forecast(1)["mean"].item() == pytest.approx(1e11 + y.mean(), abs=0.01)


@pytest.mark.slow
def test_a_start_at_which_the_fast_path_has_no_digits():
    years, y = np.arange(41) / 12, normal(40)

    def build(params):
        return ssf.StateSpace(
            design=np.vander(years + 2000, 3)[:, None],
            obs_var=params["variance"][None],
            transition=ssf.BlockDiagonal.identity(3),
            state_cov=ssf.BlockDiagonal.zeros(3),
            initial=ssf.Initial.diffuse(),
        )

    fit = ssf.StateSpaceModel(build, {"variance": ssf.Positive(1.0)}).fit(pd.DataFrame({"y": y}))
    expected = np.polyval(np.polyfit(years[:40], y, 2), years[40])
    assert fit.converged and fit.forecast(1)["mean"].item() == pytest.approx(expected, rel=1e-6)
