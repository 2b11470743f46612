"""The inputs of a study: fixed values, marginal distributions and their correlation."""

from uq_service.inputs.joint import Inputs
from uq_service.inputs.marginal import Marginal

__all__ = ["Inputs", "Marginal"]
