"""How often each way of searching finds the highest maximum of a hard likelihood.

Each cell is the share of the seeds that end within 0.01 of the best that any of them found. The
first three columns have one budget: as many evaluations of the likelihood as the narrow search and
its climb take. A gradient counts as three values.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import ssfactor as ssf
from examples._hard_likelihoods import CASES
from examples._tables import print_table
from examples.replications._options import option_parser
from ssfactor.compiling import traced_once
from ssfactor.estimation import Maximum, dispersion, flatten, rough_scale

GRADIENT = 3  # values
NEAR = 0.01
NARROW = {"generations": 100, "population": 16}
WIDE = {"generations": 25, "population": 64}


class Searches:
    """Each method gives the log-likelihood that it reaches from a seed."""

    def __init__(self, model: ssf.StateSpaceModel, data: Any) -> None:
        self.fit = partial(model.fit, data)
        self.likelihood = model.likelihood(data)
        self.point, self.layout = flatten(self.likelihood.start)
        self.scale = rough_scale(self.likelihood.start, 0.1)
        self.spread = dispersion(self.likelihood.start)
        self.budget = 0.0

    def narrow(self, seed: int) -> float:
        steps = jax.tree.map(lambda scale: 2 * scale, self.scale)
        found = self._climb(self.point, seed=seed, search_step=steps, **NARROW)
        searched = min(found.evaluations, NARROW["generations"] * (NARROW["population"] + 1))
        cost = searched + GRADIENT * (found.evaluations - searched)
        self.budget += (cost - self.budget) / (seed + 1)  # the mean so far
        return _height(found)

    def wide(self, seed: int) -> float:
        steps = self.layout.unflatten(self.spread)
        return _height(self._climb(self.point, seed=seed, search_step=steps, **WIDE))

    def restarts(self, seed: int) -> float:
        rng = np.random.default_rng(seed)
        left = self.budget / GRADIENT
        best = -np.inf
        while left >= 1:
            point = self.point + self.spread * rng.normal(size=len(self.point))
            found = self._climb(point, search=False, max_iterations=int(left))
            left -= found.evaluations
            best = max(best, _height(found))
        return best

    def default(self, seed: int) -> float:
        return _height(self.fit(seed=seed).maximum)

    def sixteen(self, seed: int) -> float:
        return _height(self.fit(seed=seed, starts=16).maximum)

    def _climb(self, point: np.ndarray, max_iterations: int = 5000, **options: Any) -> Maximum:
        start = self.layout.unflatten(point)
        options |= {"scale": self.scale, "tolerance": 1e-4, "max_iterations": max_iterations}
        return ssf.maximize(self.likelihood, start, **options)


METHODS: dict[str, Callable[[Searches, int], float]] = {
    "narrow CMA-ES": Searches.narrow,
    "wide CMA-ES": Searches.wide,
    "restarts": Searches.restarts,
    "default fit": Searches.default,
    "starts=16": Searches.sixteen,
}


def _height(found: Maximum) -> float:
    """Rounding error can lift a climb that got stuck."""
    return found.value if found.status in ("converged", "max_iterations") else -np.inf


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.ConvergenceWarning)
    panel = ssf.read_panel(options.data / "fred_md_2023_subset.csv")
    print(__doc__)
    rows = []
    for name, case in CASES.items():
        with jax.enable_x64(), traced_once():
            searches = Searches(*case(panel))
            seeds = range(options.seeds)
            found = np.array([[method(searches, x) for x in seeds] for method in METHODS.values()])
        shares = (found > found.max() - NEAR).mean(1)
        sizes = str(len(searches.point)), f"{found.max():.2f}"
        rows.append([name, *sizes, *(f"{share:.0%}" for share in shares)])
    print_table(["model", "parameters", "best", *METHODS], rows)


if __name__ == "__main__":
    main()
