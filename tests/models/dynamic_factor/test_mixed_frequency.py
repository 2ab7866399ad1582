"""Mixed frequencies against statsmodels' DynamicFactorMQ and the New York Fed's own outputs."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.io
import statsmodels.tsa.statespace as statespace
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import ssfactor as ssf
from ssfactor.estimation import Maximum
from ssfactor.models import DynamicFactorFit

FED = Path(statespace.__file__).parent / "tests/results/frbny_nowcast"
MONTHLY, QUARTERLY = ["CPIAUCSL", "UNRATE", "PAYEMS"], ["GDPC1", "ULCNFB"]
TENT = np.array([1, 2, 3, 2, 1])


def vintage(day):
    """The monthly and the quarterly table, transformed as the Fed's code does."""
    levels = pd.read_csv(FED / f"Nowcasting/data/US/{day}.csv", index_col="Date")
    levels.index = pd.PeriodIndex(levels.index, freq="M")
    monthly = levels[MONTHLY].diff().assign(CPIAUCSL=100 * levels["CPIAUCSL"].pct_change())
    slow = levels[QUARTERLY].groupby(levels.index.asfreq("Q")).last()
    return [x["2000":].dropna(how="all") for x in (monthly, 100 * ((slow / slow.shift()) ** 4 - 1))]


def both(tables, run, error_lags=1):
    """Their model and our fit, at the parameters of one of the Fed's runs."""
    saved = scipy.io.loadmat(FED / f"test_{run}.mat")
    count, lags = (int(saved["Spec"][name][0, 0][0, 0]) for name in "kp")
    peer = DynamicFactorMQ(
        tables[0],
        endog_quarterly=tables[1],
        factors=count,
        factor_orders={tuple(map(str, range(count))): lags},
        idiosyncratic_ar1=bool(error_lags),
    )
    theirs = saved["params"][:, 0]
    persistence, variances = theirs[-10:-5], theirs[-5:]
    theirs = theirs if error_lags else np.r_[theirs[:-10], variances]
    peer.update(theirs)
    lengths = np.r_[np.ones(3), np.full(2, np.linalg.norm(TENT))]
    coefficients = peer["transition"][:count, : count * lags].reshape(count, lags, count)
    raw = {
        "loadings": peer["design"][:, :count] * lengths[:, None],
        "var": ssf.StableVAR(coefficients.swapaxes(0, 1), peer["state_cov"][:count, :count]),
        "obs_var": ssf.Positive(variances * lengths**2),
    } | ({"persistence": ssf.Interval(persistence, -1, 1)} if error_lags else {})
    model, panel = ssf.DynamicFactor(count, lags, error_lags), ssf.join(*tables)
    likelihood = model.likelihood(panel)
    with jax.enable_x64():
        params, value = jax.device_get(jax.jit(lambda x: (ssf.constrain(x), likelihood(x)))(raw))
    maximum = Maximum(params, raw, float(value), ssf.Status.CONVERGED, 0, 0, None)
    fit = DynamicFactorFit(model, likelihood, maximum, model.sample(panel), "GDPC1")
    return peer.smooth(theirs, cov_type="none"), fit, saved


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("error_lags", [0, 1])
def test_likelihood_smoothed_values_and_news_are_those_of_statsmodels(error_lags):
    old, new = vintage("2016-06-29"), vintage("2016-07-29")
    for tables in (old, new):  # a gap that is bridged, and one that is too long for that
        tables[0].iloc[40, 0] = tables[0].iloc[70:80, 1] = np.nan
    peer, fit, _ = both(old, "dfm_222", error_lags)
    assert_allclose(fit.loglik, peer.llf, rtol=1e-9)
    smoothed = peer.get_prediction(information_set="smoothed", end="2016-09")
    signal = smoothed.predicted_mean[: len(fit.index)]
    assert_allclose(fit.fitted(), signal, rtol=1e-6, atol=1e-7)
    now = fit.nowcast()
    assert list(map(str, now.index)) == ["2016Q2", "2016Q3"]
    months = ["2016-06", "2016-09"]
    assert_allclose(now["mean"], smoothed.predicted_mean.loc[months, "GDPC1"], rtol=1e-7)
    assert_allclose(now["sd"], smoothed.se_mean.loc[months, "GDPC1"], rtol=1e-7)

    later = peer.apply(new[0], endog_quarterly=new[1], retain_standardization=True)
    wanted = later.news(peer, impact_date="2016-09", comparison_type="previous")
    news = fit.news(ssf.join(*new), date="2016Q3")
    details = wanted.details_by_impact.loc["2016-09", "GDPC1"]
    columns = ["forecast (prev)", "weight", "impact"]
    found = news.releases.loc[list(details.index), ["expected", "weight", "impact"]]
    assert len(found) == len(news.releases)
    assert_allclose(found, details[columns].astype(float), rtol=1e-6)
    assert_allclose(news.revisions, wanted.revision_impacts.loc["2016-09", "GDPC1"], rtol=1e-6)
    assert_allclose(news.after - news.before, news.revisions + news.by_series().sum())


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("run", ["dfm_112", "dfm_222"])
def test_likelihood_and_smoothed_values_are_the_new_york_feds(run):
    """Their first state is estimated, and is a month early. They add a noise of variance 1e-4."""
    _, fit, saved = both(vintage("2016-06-29"), run)
    result, loadings = saved["Res"][0, 0], fit.loadings().to_numpy()
    count, lags = loadings.shape[1], fit.model.var_lags
    # Their state is five lags of the factors, the monthly errors, and five of each quarterly one.
    theirs = np.eye(len(result["Z_0"]))
    factors, errors = theirs[: 5 * count].reshape(5, count, -1), theirs[5 * count :]
    slow = errors[3:].reshape(2, 5, -1) * np.linalg.norm(TENT)
    latent = np.einsum("ik,lks->ils", loadings[3:], factors) + slow
    latent[:, 0] = 0  # in our state this place is for white noise
    ours = np.vstack([*factors[:lags], errors[:3], slow[:, 0], *latent])
    first = ssf.Initial.known(ours @ result["Z_0"][:, 0], ours @ result["V_0"] @ ours.T)
    y = np.pad(fit.likelihood.y, ((1, 0), (0, 0)), constant_values=np.nan)
    with jax.enable_x64():
        system = fit.system.replace(initial=first, obs_var=np.full(5, 1e-4))
        smoothed = ssf.kalman_smoother(system, y)
    constant = np.isfinite(y).sum() * np.log(2 * np.pi) / 2
    assert_allclose(float(smoothed.loglik) + constant, result["loglik"][0, 0], rtol=1e-7)
    wanted = result["x_sm"][: len(y) - 1]
    assert_allclose(np.asarray(smoothed.mean[1:]) @ system.design.T, wanted, atol=1e-6)
