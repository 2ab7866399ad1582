"""Stochastic volatility of sterling, 945 days: effective draws a second, beside R's stochvol."""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ssfactor as ssf
from examples._tables import print_table

SWEEPS, WARMUP, ROUNDS = 40_000, 1000, 3

# Its default prior on the shocks' variance is a gamma law, for which it has a quicker sampler.
PRIORS = {
    "stochvol, the same priors": "sv_inverse_gamma(2.5, 0.025)",
    "stochvol, a gamma prior of the same mean": "sv_gamma(0.5, 30)",
}
IN_R = """
suppressMessages(library(stochvol))
y <- scan("stdin", quiet = TRUE)
set.seed({seed})
priors <- specify_priors(mu = sv_normal(0, sqrt(10)), phi = sv_beta(20, 1.5), sigma2 = {prior})
time <- system.time(
  fit <- svsample(y, {sweeps}, {warmup}, priorspec = priors, quiet = TRUE, keeptime = "last")
)
draws <- as.matrix(para(fit))
cat(time[3], t(cbind(draws[, "phi"], draws[, "sigma"], exp(draws[, "mu"] / 2))))
"""


def effective(draws: np.ndarray) -> float:
    """The fewest effective draws of a parameter, by one estimator for both programs."""
    from blackjax.diagnostics import ess_bulk

    return float(ess_bulk(draws).min())


def ours(returns: pd.Series, seed: int, chains: int) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    options = {"draws": SWEEPS // 5, "thin": 5, "warmup": WARMUP, "chains": chains, "seed": seed}
    draws = ssf.StochasticVolatility().posterior(returns, **options).draws.to_numpy()
    return time.perf_counter() - began, draws.reshape(chains, -1, 3)


def theirs(returns: pd.Series, seed: int, prior: str) -> tuple[float, np.ndarray]:
    code = IN_R.format(seed=seed, prior=prior, sweeps=SWEEPS, warmup=WARMUP)
    text = "\n".join(map(repr, returns.tolist()))
    done = subprocess.run(
        ["Rscript", "-e", code], input=text, capture_output=True, text=True, check=True
    )
    seconds, *draws = map(float, done.stdout.split())
    return seconds, np.reshape(draws, (1, -1, 3))


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    returns = 100 * np.log(pd.read_csv(data / "sterling.csv").iloc[:, 0]).diff().dropna()
    returns -= returns.mean()
    found = {"ssfactor, 2 chains, with compilation": [ours(returns, ROUNDS, 2)]}
    jobs = {"ssfactor, 2 chains": (ours, 2), "ssfactor, 1 chain": (ours, 1)}
    if shutil.which("Rscript"):
        jobs |= {name: (theirs, prior) for name, prior in PRIORS.items()}
    else:
        print("Rscript is not on the path. Install R with stochvol, such as conda's r-stochvol.")
    for seed in range(ROUNDS):
        for name, (job, option) in jobs.items():
            found.setdefault(name, []).append(job(returns, seed, option))
    rows = []
    for name, runs in found.items():
        seconds = sum(elapsed for elapsed, _ in runs)
        rate = sum(effective(draws) for _, draws in runs) / seconds
        means = np.mean([draws.mean((0, 1)) for _, draws in runs], axis=0)
        rows.append(
            (name, f"{seconds / len(runs):.1f}", f"{rate:.0f}", *(f"{x:.4f}" for x in means))
        )
    print_table(("", "seconds", "effective a second", "persistence", "shock_sd", "scale"), rows)
