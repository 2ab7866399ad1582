"""The supervision test's size and power, and the coverage of the ratio's interval, by simulation.

Predictors load on one or two factors, which share a VAR(1) with the target. `strength` multiplies
all that ties the target to the factors, so at zero the null holds. With one factor the loadings are
estimated, and with two they are given. The true ratio is that of the true system's last period.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import pandas as pd
import scipy.linalg

import ssfactor as ssf
from examples._tables import print_table
from examples.replications._options import executor
from ssfactor.data import cosine_basis
from ssfactor.models import SupervisedFit

PERIODS = 240
PREDICTORS = 20
LEVEL = 0.05
COVERAGE = 0.9


@dataclass(frozen=True)
class Design:
    factors: int
    strength: float

    @property
    def system(self) -> ssf.StateSpace:
        """In units in which every series has variance one."""
        count = self.factors
        transition = np.diag([*np.linspace(0.8, 0.5, count), 0.3])
        transition[-1, :-1] = 0.4 * self.strength / np.arange(1, count + 1)
        transition[:-1, -1] = 0.1 * self.strength / np.arange(1, count + 1)
        shocks = np.eye(count + 1)
        shocks[-1, :-1] = shocks[:-1, -1] = 0.3 * self.strength
        cov = scipy.linalg.solve_discrete_lyapunov(transition, shocks)
        design = scipy.linalg.block_diag(cosine_basis(PREDICTORS, count), 1.0)
        noise = np.append(np.linspace(4, 12, PREDICTORS), 0)
        variances = np.diag(design @ cov @ design.T) + noise
        return ssf.StateSpace(
            design=design / np.sqrt(variances)[:, None],
            obs_var=noise / variances,
            transition=transition,
            state_cov=shocks,
            initial=ssf.Initial.known(np.zeros(count + 1), cov),
        )

    def fit(self, seed: int) -> SupervisedFit:
        system = self.system
        with jax.enable_x64():
            values = np.asarray(ssf.simulate(system, jax.random.key(seed), PERIODS).observations)
        loadings = "free" if self.factors == 1 else system.design[:-1, :-1]
        data = pd.DataFrame(values, columns=[*(f"x{i}" for i in range(PREDICTORS)), "target"])
        return ssf.SupervisedFactor(self.factors, loadings).fit(data, "target")

    def true_ratio(self) -> np.ndarray:
        with jax.enable_x64():
            blank = np.zeros((PERIODS, PREDICTORS + 1))
            ratios = ssf.variance_ratio(self.system, blank, PREDICTORS, "model")
        return np.asarray(ratios)[-1, : self.factors]


def rejects(design: Design, seed: int) -> bool:
    return design.fit(seed).supervision_test().p_value <= LEVEL


def covers(design: Design, draws: int, seed: int) -> np.ndarray:
    """By the bootstrap and by the delta method, for each factor."""
    fit, truth = design.fit(seed), design.true_ratio()
    tables = [
        fit.supervision_interval(COVERAGE, draws=draws, seed=seed),
        fit.supervision_interval(COVERAGE, method="delta"),
    ]
    return np.array([(x["lower"] <= truth + 1e-15) & (truth <= x["upper"]) for x in tables])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("test", "interval"))
    parser.add_argument("--factors", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--strengths", nargs="+", type=float, default=[0, 0.2, 0.4])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--draws", type=int, default=99, help="of each bootstrap")
    parser.add_argument("--workers", type=int, default=1, help="local Dask processes, if over one")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.DataWarning)
    rows = []
    with executor(options.workers) as client:
        for design in (Design(x, y) for x in options.factors for y in options.strengths):
            is_test = options.part == "test"
            study = partial(rejects, design) if is_test else partial(covers, design, options.draws)
            shares = np.mean(ssf.monte_carlo(study, options.samples, executor=client), axis=0)
            cells = [", ".join(f"{x:.1%}" for x in own) for own in np.atleast_2d(shares)]
            truth = ", ".join(f"{x:.5f}" for x in design.true_ratio())
            rows.append([str(design.factors), f"{design.strength:g}", truth, *cells])
    results = ["rejected at 5%"] if options.part == "test" else ["bootstrap", "delta method"]
    print_table(["factors", "strength", "true ratio", *results], rows)


if __name__ == "__main__":
    main()
