"""Sample a dynamic Nelson-Siegel model's posterior with BlackJAX's NUTS, on simulated yields."""

from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

import ssfactor as ssf

MONTHS = np.array([3, 6, 12, 24, 36, 60, 84, 120])
TRUE_DECAY, WARMUP, DRAWS = 0.08, 300, 300
START = {
    "decay": ssf.Positive(0.06),
    "noise": ssf.Positive(np.full(8, 0.01)),
    "factors": ssf.StableVAR([0.9 * np.eye(3)], 0.2 * np.eye(3)),
    "mean": np.array([6.0, -1.5, 0.5]),
}


def nelson_siegel(params: dict[str, Any]) -> ssf.StateSpace:
    decay, var = params["decay"] * MONTHS, params["factors"]
    slope = (1 - jnp.exp(-decay)) / decay
    return ssf.StateSpace(
        design=jnp.stack([jnp.ones(8), slope, slope - jnp.exp(-decay)], axis=1),
        obs_var=params["noise"],
        transition=var.coefficients[0],
        state_cov=var.cov,
        state_intercept=params["mean"] - var.coefficients[0] @ params["mean"],
        initial=ssf.Initial.known(params["mean"], var.stationary_cov),
        exact=(),
    )


def main() -> None:
    data_key, warmup_key, sample_key = jax.random.split(jax.random.key(0), 3)
    truth = nelson_siegel(ssf.constrain(START) | {"decay": TRUE_DECAY})
    yields = np.asarray(ssf.simulate(truth, data_key, 240).observations)
    likelihood = ssf.StateSpaceModel(nelson_siegel, START).likelihood(yields)
    centre, unravel = ravel_pytree(likelihood.start)

    def log_posterior(point: Float[Array, " size"]) -> Float[Array, ""]:
        """With a standard normal prior about the start, in the unconstrained parameters."""
        return likelihood(unravel(point)) - jnp.sum((point - centre) ** 2) / 2

    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_posterior).run(
        warmup_key, centre, WARMUP
    )
    step = blackjax.nuts(log_posterior, **tuned).step

    def draw(state: Any, key: Array) -> tuple[Any, Float[Array, ""]]:
        state, _ = step(key, state)
        return state, unravel(state.position)["decay"].value

    decay = jax.lax.scan(draw, state, jax.random.split(sample_key, DRAWS))[1]
    print(f"decay: mean {decay.mean():.4f}, sd {decay.std():.4f}; simulated with {TRUE_DECAY}")


if __name__ == "__main__":
    with jax.enable_x64():
        main()
