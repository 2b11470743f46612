"""The one compiled function, which runs a batch of systems."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.compiling import compiled
from uq_service.models.protocol import Array
from .log import new_log, outlet_history
from .overheat_switch import protected_outputs
from .transient import SETTLED, integrate


def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _compile(digest: str) -> Callable[..., None]:
    # numba's cache notices edits to this file only, but its key covers closure variables: naming
    # the digest of every component in the function makes an edit to any of them recompile it.
    def run_batch(
        systems: NDArray[Any],
        segments: int,
        steps: int,
        max_time: float,
        times: Array,
        outputs: Array,
        statuses: NDArray[np.int64],
    ) -> None:
        _ = digest
        log = new_log(len(times) > 0)
        for i in range(len(systems)):
            run = integrate(systems[i], segments, steps, max_time, log)
            statuses[i] = run.status
            if run.status == SETTLED:
                values = protected_outputs(
                    systems[i], run.T_out, run.P_out, run.mass_flow, run.T_peak, run.highest_reading
                )
                for j in range(len(values)):
                    outputs[i, j] = values[j]
                ambient = systems[i].ambient_temperature
                outlet_history(ambient, log, times, outputs[i, len(values) :])

    return compiled(run_batch, nogil=True)


run_batch = _compile(_source_digest())
