"""Designs of experiments: where to run the model."""

from typing import Literal

import numpy as np
from pydantic import Field

from uq_service.analysis.designs_latin import latin_hypercube
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from uq_service.options import Options
from uq_service.streams import stream


class Layout(Options):
    kind: Literal["lhs"] = Field("lhs", description="The kind of design.")
    size: int = Field(ge=1, le=1_000_000, description="The number of runs.")

    def points(self, inputs: Inputs, seed: int) -> Array:
        from scipy.special import ndtri

        kept = np.empty((0, inputs.dimension))
        return inputs.from_standard(ndtri(latin_hypercube(self.size, kept, stream(seed, "lhs"))))
