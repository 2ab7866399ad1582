"""Mean-reverting loadings on two factors for all of FRED-MD, against a loop of statsmodels fits."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssfactor as ssf
from examples._tables import print_table
from examples.benchmarks._report import duration
from examples.benchmarks._timing import medians, seconds


class MovingLoadings(MLEModel):
    """One series. The state is the loadings' means, and then their deviations."""

    def __init__(self, values: np.ndarray, factors: np.ndarray) -> None:
        count = self.count = factors.shape[1]
        super().__init__(values, k_states=2 * count, k_posdef=count)
        self["design"] = np.hstack([factors, factors]).T[None]
        self["selection"] = np.eye(2 * count)[:, count:]
        seen = ~np.isnan(values)
        self.variance = np.linalg.lstsq(factors[seen], values[seen])[1].item() / seen.sum()

    @property
    def start_params(self) -> np.ndarray:
        return np.array([self.variance, 0.02 * self.variance / self.count, 0.9])

    def transform_params(self, free: Any) -> np.ndarray:
        return np.array([free[0] ** 2, free[1] ** 2, np.tanh(free[2])])

    def untransform_params(self, params: Any) -> np.ndarray:
        return np.array([params[0] ** 0.5, params[1] ** 0.5, np.arctanh(params[2])])

    def update(self, params: Any, **options: Any) -> None:
        noise, shock, persistence = super().update(params, **options)
        self["obs_cov", 0, 0] = noise
        self["state_cov"] = shock * np.eye(self.count)
        self["transition"] = np.diag(np.repeat([1, persistence], self.count))
        first = np.diag(np.repeat([1, shock / (1 - persistence**2)], self.count))
        self.ssm.initialize_known(np.zeros(2 * self.count), first)


def run(data: Path) -> None:
    print(f"\n{__doc__}")
    panel, model = ssf.read_panel(data / "fred_md_2019-10.csv"), ssf.TimeVaryingFactor(2)
    panel, fits, logliks = panel.between("1959-03"), [], []
    first = seconds(lambda: fits.append(model.fit(panel)))
    fit, factors = fits[0], fits[0].factors().to_numpy()

    def loop() -> None:
        logliks.clear()
        for values in fit.sample.values.T:
            peer = MovingLoadings(values, factors)
            logliks.append(peer.loglike(peer.fit(disp=False, maxiter=500, return_params=True)))

    with warnings.catch_warnings(action="ignore"):
        times = medians({"ours": lambda: model.fit(panel).loglik, "theirs": loop}, 5, turn=4)
    ours, theirs = times["ours"], times["theirs"]
    gains = fit.by_series["loglik"].to_numpy() - logliks
    print_table(
        ("implementation", "time", "over ours", "log-likelihood"),
        [
            ("ssfactor, first fit", duration(first), f"{first / ours:.1f}", f"{fit.loglik:.2f}"),
            ("ssfactor, compiled", duration(ours), "1.0", f"{fit.loglik:.2f}"),
            ("statsmodels", duration(theirs), f"{theirs / ours:.1f}", f"{np.sum(logliks):.2f}"),
        ],
    )
    print(f"Converged: {fit.converged}. Of {len(gains)} series, {np.sum(gains > 0.01)} end higher")
    print(f"than in statsmodels by 0.01 or more, and {np.sum(gains < -0.01)} lower.")
