"""A dense joint-Gaussian oracle in NumPy, and seeded random systems to compare with it.

Nothing here is recursive: every state and disturbance is written as a linear map of the shocks
and conditioned on the stacked observations at once. Diffuse states are estimated by GLS.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from ssfactor.kalman import Initial, StateSpace

RANKS = {
    "design": 2,
    "obs_intercept": 1,
    "obs_var": 1,
    "obs_cov": 2,
    "transition": 2,
    "state_intercept": 1,
    "state_cov": 2,
}


@dataclass(frozen=True)
class Case:
    """A system as plain arrays, with its data. Without `initial_cov` the start is stationary."""

    arrays: dict
    y: np.ndarray
    diffuse: tuple = ()
    exact: tuple | None = None
    n_loaded: int | None = None

    @property
    def mask(self):
        return np.isin(np.arange(self.arrays["design"].shape[-1]), self.diffuse)

    def changed(self, **arrays):
        return replace(self, arrays=self.arrays | arrays)

    def system(self, arrays=None):
        """The engine's system, from this case's arrays or from traced stand-ins for them."""
        arrays = dict(self.arrays if arrays is None else arrays)
        mean, cov = arrays.pop("initial_mean", None), arrays.pop("initial_cov", None)
        mask = self.mask if self.diffuse else None
        if cov is not None:
            initial = Initial.known(mean, cov, diffuse=mask)
        elif self.mask.all():
            initial = Initial.diffuse()
        else:
            initial = Initial.stationary(diffuse=mask)
        return StateSpace(**arrays, initial=initial, exact=self.exact, n_loaded=self.n_loaded)

    def at(self, name, t):
        if name == "obs_cov" and name not in self.arrays:
            return np.diag(self.at("obs_var", t))
        if name not in self.arrays:
            return np.zeros(self.arrays["design"].shape[-2 if name == "obs_intercept" else -1])
        array = self.arrays[name]
        return array[t] if array.ndim > RANKS[name] else array

    def initial_law(self):
        proper = ~self.mask
        if "initial_cov" in self.arrays:
            cov = self.arrays["initial_cov"] * np.outer(proper, proper)
            return self.arrays["initial_mean"], cov
        mean, cov = np.zeros(proper.size), np.zeros((proper.size, proper.size))
        if proper.any():
            block = np.ix_(proper, proper)
            transition = self.at("transition", 0)[block]
            intercept = self.at("state_intercept", 0)[proper]
            mean[proper] = np.linalg.solve(np.eye(proper.sum()) - transition, intercept)
            cov[block] = solve_discrete_lyapunov(transition, self.at("state_cov", 0)[block])
        return mean, cov


def root(cov):
    """A square root of a covariance whose null space stays exactly null."""
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.where(values > 1e-13 * values.max(), values, 0.0))


class Joint:
    """The joint law. A variable is a matrix whose columns are (1, diffuse states, shocks)."""

    def __init__(self, case):
        self.y = case.y
        n, p = case.y.shape
        mean, cov = case.initial_law()
        m, self.first_shock = mean.size, 1 + len(case.diffuse)
        blocks = [cov] + [case.at(name, t) for t in range(n) for name in ("obs_cov", "state_cov")]
        self.shock_cov = block_diag(*blocks)
        self.shock_root = block_diag(*map(root, blocks))
        columns = np.eye(self.first_shock + len(self.shock_cov))
        one, shocks = columns[0], columns[self.first_shock :]
        by_period = shocks[m:].reshape(n, p + m, -1)
        self.obs_noise, self.state_noise = by_period[:, :p], by_period[:, p:]
        state = np.outer(mean, one) + shocks[:m]
        state[case.mask] += columns[1 : self.first_shock]
        states, observations = [], []
        for t in range(n):
            states.append(state)
            signal = np.outer(case.at("obs_intercept", t), one) + case.at("design", t) @ state
            observations.append(signal + self.obs_noise[t])
            drift = np.outer(case.at("state_intercept", t), one)
            state = drift + case.at("transition", t) @ state + self.state_noise[t]
        self.states, self.observations = np.array(states), np.array(observations)
        self.used = self._informative_cells()

    def _split(self, variable):
        return variable[:, 0], variable[:, 1 : self.first_shock], variable[:, self.first_shock :]

    def _informative_cells(self):
        """Observed cells, less those that earlier cells already determine."""
        used = ~np.isnan(self.y)
        _, diffuse, shocks = self._split(self.observations[used])
        rows = np.hstack([diffuse, shocks @ self.shock_root])
        basis = np.zeros((0, rows.shape[1]))
        for cell, row in zip(np.argwhere(used), rows, strict=True):
            rest = row - basis.T @ (basis @ row)
            rest -= basis.T @ (basis @ rest)
            if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(row):
                basis = np.vstack([basis, rest / np.linalg.norm(rest)])
            else:
                used[tuple(cell)] = False
        return used

    def given(self, n_periods):
        """The likelihood of the first periods, and a function for any variable's law given them."""
        used = self.used & (np.arange(len(self.y)) < n_periods)[:, None]
        mean, diffuse, shocks = self._split(self.observations[used])
        _, values, directions = np.linalg.svd(np.vstack([diffuse, np.zeros(diffuse.shape[1])]))
        rank = int((values > 1e-10 * values.max(initial=0)).sum())
        seen, unseen = directions[:rank].T, directions[rank:].T
        # The bordered form of GLS stays valid when the covariance alone is singular.
        border = diffuse @ seen
        weighted = self.shock_cov @ shocks.T
        matrix = np.block([[shocks @ weighted, border], [border.T, np.zeros((rank, rank))]])
        error = np.r_[self.y[used] - mean, np.zeros(rank)]
        solved = np.linalg.solve(matrix, error)
        constant = used.sum() * np.log(2 * np.pi)
        loglik = -0.5 * (constant + np.linalg.slogdet(matrix)[1] + error @ solved)

        def law(variable):
            mean, diffuse, shocks = self._split(variable)
            cross = np.hstack([shocks @ weighted, diffuse @ seen])
            cov = shocks @ self.shock_cov @ shocks.T - cross @ np.linalg.solve(matrix, cross.T)
            return mean + cross @ solved, cov, diffuse @ unseen @ unseen.T @ diffuse.T

        return loglik, law

    def moments(self, variable):
        """Unconditional mean and covariance, with diffuse states held at their mean."""
        mean, _, shocks = self._split(variable.reshape(-1, variable.shape[-1]))
        return mean, shocks @ self.shock_cov @ shocks.T


def _stack(laws):
    return [np.array(part) for part in zip(*laws, strict=True)]


def diagonal(covs):
    return np.diagonal(covs, axis1=-2, axis2=-1)


def loglik(case):
    return Joint(case).given(len(case.y))[0]


def kalman_filter(case):
    joint = Joint(case)
    totals, laws = zip(*map(joint.given, range(len(case.y) + 1)), strict=True)
    result = {"loglik": totals[-1], "loglik_by_period": np.diff(totals)}
    for name, lead in (("predicted", 0), ("filtered", 1)):
        parts = _stack(laws[t + lead](state) for t, state in enumerate(joint.states))
        names = (f"{name}_mean", f"{name}_cov", f"{name}_diffuse_cov")
        result.update(zip(names, parts, strict=True))
    return SimpleNamespace(**result)


def kalman_smoother(case):
    joint = Joint(case)
    total, law = joint.given(len(case.y))
    mean, cov, diffuse_cov = _stack(map(law, joint.states))
    obs_mean, obs_cov, _ = _stack(map(law, joint.obs_noise))
    state_mean, state_cov, _ = _stack(map(law, joint.state_noise))
    return SimpleNamespace(
        loglik=total,
        mean=mean,
        cov=cov,
        identified=diagonal(diffuse_cov) < 1e-18,
        obs_disturbance=obs_mean,
        obs_disturbance_var=diagonal(obs_cov),
        state_disturbance=state_mean,
        state_disturbance_cov=state_cov,
    )


def forecast(case, steps):
    """The law of the last `steps` periods given the earlier ones."""
    joint = Joint(case)
    _, law = joint.given(len(case.y) - steps)
    mean, cov, _ = _stack(map(law, joint.observations[-steps:]))
    state_mean, state_cov, _ = _stack(map(law, joint.states[-steps:]))
    return SimpleNamespace(mean=mean, var=diagonal(cov), state_mean=state_mean, state_cov=state_cov)


def random_case(
    seed,
    *,
    n_periods=8,
    n_series=6,
    n_states=3,
    varying=(),
    start="known",
    diffuse=(),
    intercepts=True,
    obs_rank=None,
    state_rank=None,
    zero_variances=(),
    exact=None,
    n_loaded=None,
    missing=0.0,
    blank_rows=(),
    sparse_rows=(),
):
    """A random system and data drawn from it.

    `varying` names the time-varying arrays. `start` is "known", "stationary" or "diffuse", and
    `diffuse` lists the diffuse states of the first two. `obs_rank` asks for a full observation
    covariance of that rank. `missing` is a share of cells; a sparse row keeps one series.
    """
    rng = np.random.default_rng(seed)
    n, p, m = n_periods, n_series, n_states
    diffuse = tuple(range(m)) if start == "diffuse" else tuple(diffuse)
    mask = np.isin(np.arange(m), diffuse)

    def normal(name, *shape):
        return rng.normal(size=(n, *shape) if name in varying else shape)

    def covariance(name, size, rank):
        factor = np.linalg.qr(normal(name, size, size))[0][..., :rank]
        factor = factor * rng.uniform(0.5, 1.5, rank)
        return factor @ factor.swapaxes(-1, -2)

    design, transition = normal("design", p, m), normal("transition", m, m)
    if n_loaded is not None:
        design[..., ~np.isin(np.arange(p), exact or ()), n_loaded:] = 0.0
    if start == "stationary":
        transition *= ~np.outer(~mask, mask)
    transition *= 0.9 / np.linalg.norm(transition, 2, axis=(-2, -1), keepdims=True)
    arrays = {"design": design, "transition": transition}
    arrays["state_cov"] = covariance("state_cov", m, m if state_rank is None else state_rank)
    noisy = ~np.isin(np.arange(p), zero_variances)
    if obs_rank is None:
        arrays["obs_var"] = np.exp(0.5 * normal("obs_var", p)) * noisy
    else:
        arrays["obs_cov"] = covariance("obs_cov", p, obs_rank) * np.outer(noisy, noisy)
    if intercepts:
        arrays["obs_intercept"] = normal("obs_intercept", p)
        arrays["state_intercept"] = normal("state_intercept", m)
    if start == "known":
        arrays["initial_mean"] = rng.normal(size=m)
        arrays["initial_cov"] = covariance("initial_cov", m, m) * np.outer(~mask, ~mask)

    case = Case(arrays, np.empty((n, p)), diffuse, exact, n_loaded)
    mean, cov = case.initial_law()
    state = mean + root(cov) @ rng.normal(size=m) + 3 * mask * rng.normal(size=m)
    for t in range(n):
        noise = root(case.at("obs_cov", t)) @ rng.normal(size=p) * noisy
        case.y[t] = case.at("obs_intercept", t) + case.at("design", t) @ state + noise
        shock = root(case.at("state_cov", t)) @ rng.normal(size=m)
        state = case.at("state_intercept", t) + case.at("transition", t) @ state + shock
    for t in sparse_rows:
        case.y[t, np.arange(p) != rng.integers(p)] = np.nan
    case.y[rng.random((n, p)) < missing] = np.nan
    case.y[list(blank_rows)] = np.nan
    return case


def assert_close(actual, expected, tolerance=1e-8, name=""):
    assert np.shape(actual) == np.shape(expected), name
    np.testing.assert_allclose(
        actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False, err_msg=name
    )


def assert_matches(result, expected, tolerance=1e-8):
    """Compare every field of an oracle's result with the engine's."""
    for name, value in vars(expected).items():
        actual = getattr(result, name)
        if actual is None and name.endswith("diffuse_cov"):
            actual = np.zeros_like(value)
        assert_close(actual, value, tolerance, name)
