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
MONTHLY = ["CPIAUCSL", "UNRATE", "PAYEMS", "RSAFS", "TTLCONS", "TCU"]
QUARTERLY = ["GDPC1", "ULCNFB"]
BLOCKS = {
    "first": ["CPIAUCSL", "RSAFS", "TTLCONS", "GDPC1"],
    "second": ["UNRATE", "PAYEMS", "RSAFS", "TCU", "GDPC1"],
}
TENT = np.array([1, 2, 3, 2, 1])


def vintage(day):
    """The monthly and the quarterly table, transformed as the Fed's code does."""
    levels = pd.read_csv(FED / f"Nowcasting/data/US/{day}.csv", index_col="Date")
    levels.index = pd.PeriodIndex(levels.index, freq="M")
    rates = {x: 100 * (levels[x] / levels[x].shift() - 1) for x in ("CPIAUCSL", "RSAFS", "TTLCONS")}
    monthly = levels[MONTHLY].diff().assign(**rates)
    slow = levels[QUARTERLY].groupby(levels.index.asfreq("Q")).last()
    return [x["2000":].dropna(how="all") for x in (monthly, 100 * ((slow / slow.shift()) ** 4 - 1))]


def factor_states(each, blocks):
    """By lag and factor, the positions in a state that has five lags of each block in turn."""
    return np.arange(blocks * 5 * each).reshape(blocks, 5, each).swapaxes(0, 1).reshape(5, -1)


def both(tables, run, error_lags=1):
    """Their model and our fit, at the parameters of one of the Fed's runs."""
    saved = scipy.io.loadmat(FED / f"test_{run}.mat")
    each, lags = (int(saved["Spec"][name][0, 0][0, 0]) for name in "kp")
    monthly = tables[0] if "blocks" in run else tables[0][MONTHLY[:3]]
    names = [*monthly, *QUARTERLY]
    members = {"all": names} | (BLOCKS if "blocks" in run else {})
    peer = DynamicFactorMQ(
        monthly,
        endog_quarterly=tables[1],
        factors={name: [key for key in members if name in members[key]] for name in names},
        factor_multiplicities=dict.fromkeys(members, each),
        factor_orders=dict.fromkeys(members, lags),
        idiosyncratic_ar1=bool(error_lags),
    )
    theirs, size, count = saved["params"][:, 0], len(names), each * len(members)
    persistence, variances = theirs[-2 * size : -size], theirs[-size:]
    theirs = theirs if error_lags else np.r_[theirs[: -2 * size], variances]
    peer.update(theirs)
    lengths = np.r_[np.ones(size - 2), np.full(2, np.linalg.norm(TENT))]
    states = factor_states(each, len(members))
    coefficients = [peer["transition"][np.ix_(states[0], lag)] for lag in states[:lags]]
    raw = {
        "loadings": peer["design"][:, states[0]] * lengths[:, None],
        "var": ssf.StableVAR(coefficients, peer["state_cov"][:count, :count]),
        "obs_var": ssf.Positive(variances * lengths**2),
    } | ({"persistence": ssf.Interval(persistence, -1, 1)} if error_lags else {})
    blocks = BLOCKS if "blocks" in run else None
    model, panel = ssf.DynamicFactor(count, lags, error_lags, blocks), ssf.join(monthly, tables[1])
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

    later = peer.apply(new[0][MONTHLY[:3]], endog_quarterly=new[1], retain_standardization=True)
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
@pytest.mark.parametrize("run", ["dfm_112", "dfm_222", "dfm_blocks_112"])
def test_likelihood_and_smoothed_values_are_the_new_york_feds(run):
    """Their first state is estimated, and is a month early. They add a noise of variance 1e-4."""
    _, fit, saved = both(vintage("2016-06-29"), run)
    result, loadings = saved["Res"][0, 0], fit.loadings().to_numpy()
    count, lags = loadings.shape[1], fit.model.var_lags
    # Their state is five lags of the factors, the monthly errors, and five of each slow error.
    theirs = np.eye(len(result["Z_0"]))
    blocks, fast = 3 if "blocks" in run else 1, len(loadings) - 2
    factors, errors = theirs[factor_states(count // blocks, blocks)], theirs[5 * count :]
    slow = errors[fast:].reshape(2, 5, -1) * np.linalg.norm(TENT)
    latent = np.einsum("ik,lks->ils", loadings[fast:], factors) + slow
    latent[:, 0] = 0  # in our state this place is for white noise
    ours = np.vstack([*factors[:lags], errors[:fast], slow[:, 0], *latent])
    first = ssf.Initial.known(ours @ result["Z_0"][:, 0], ours @ result["V_0"] @ ours.T)
    y = np.pad(fit.likelihood.y, ((1, 0), (0, 0)), constant_values=np.nan)
    with jax.enable_x64():
        system = fit.system.replace(initial=first, obs_var=np.full(fast + 2, 1e-4))
        smoothed = ssf.kalman_smoother(system, y)
    constant = np.isfinite(y).sum() * np.log(2 * np.pi) / 2
    assert_allclose(float(smoothed.loglik) + constant, result["loglik"][0, 0], rtol=1e-7)
    wanted = result["x_sm"][: len(y) - 1]
    assert_allclose(np.asarray(smoothed.mean[1:]) @ system.design.T, wanted, atol=1e-6)


@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
@pytest.mark.parametrize("run", ["news_222", "news_blocks_112"])
def test_news_are_the_new_york_feds(run):
    """Their added noise, 1e-4 of each series' variance, moves the third digit."""
    _, fit, saved = both(vintage("2016-06-29"), run)
    news = fit.news(ssf.join(*vintage("2016-07-29")), date="2016Q3")
    order = fit.sample.series
    found = news.releases.sort_values("series", key=lambda names: names.map(order.index))
    result = saved["Res"][0, 0]
    wanted = result["news_table"][: len(found)]
    assert np.isnan(result["news_table"][len(found) :, 3]).all()
    for column, name in enumerate(["expected", "actual", "weight", "impact"]):
        assert_allclose(found[name], wanted[:, column], rtol=5e-3, atol=5e-4)
    assert_allclose(news.revisions, result["impact_revisions"].item(), rtol=5e-3, atol=5e-4)
