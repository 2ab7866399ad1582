"""A model that the library does not know: every series follows one damped cycle."""

import jax.numpy as jnp
import numpy as np

import ssfactor as ssf


class CycleStructure(ssf.Structure):
    def __call__(self, params):
        cos, sin = jnp.cos(params["angle"]), jnp.sin(params["angle"])
        return ssf.StateSpace(
            design=jnp.pad(params["loadings"][:, None], ((0, 0), (0, 1))),
            obs_var=params["noise"],
            transition=params["damping"] * jnp.array([[cos, sin], [-sin, cos]]),
            state_cov=(1 - params["damping"] ** 2) * jnp.eye(2),
            initial=ssf.Initial.known(jnp.zeros(2), jnp.eye(2)),
            exact=(),
        )


class CommonCycle(ssf.Model):
    shortest: int = 4  # periods in a cycle

    def problem(self, sample):
        count = len(sample.series)
        start = {
            "loadings": np.full(count, 0.5),
            "noise": ssf.Positive(np.full(count, 0.5)),
            "damping": ssf.Interval(0.8, 0, 1),
            "angle": ssf.Interval(np.pi / self.shortest, 0, 2 * np.pi / self.shortest),
        }
        return ssf.Problem(CycleStructure(), start)


ssf.register("common-cycle", CommonCycle, CycleStructure)
