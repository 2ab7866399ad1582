"""What the models' posteriors share: NUTS on a likelihood, and a result with an outlook."""

from ssfactor.models.posterior._coordinates import Coordinates, with_logs
from ssfactor.models.posterior._marginal import marginal_posterior
from ssfactor.models.posterior._result import ModelPosterior, ModelSampler

__all__ = ["Coordinates", "ModelPosterior", "ModelSampler", "marginal_posterior", "with_logs"]
