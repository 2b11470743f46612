"""How long a tracking store is waited for."""

import math
import os
import time
from dataclasses import dataclass, field
from typing import Self

from uq_service.tracking.environment import on_disk

#: These hold unless the user has set them: six tries over 30 s, where MLflow's take four minutes.
RETRY_DEFAULTS = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "5", "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1"}
_TIMEOUT = "MLFLOW_HTTP_REQUEST_TIMEOUT"
#: For MLflow to load, and for a store on disk, which is slow only on a busy machine.
_LOCAL_SECONDS = 180.0
_REFUSING = ("throttling", "failing")


@dataclass(frozen=True)
class Patience:
    """In seconds. The defaults are for the end of a study, where a dead server may cost ten."""

    #: For a server that has never answered; MLflow's loading may add some seconds to this.
    unheard: float = 5.0
    #: For one that has answered before.
    silent: float = 8.5
    #: For a single request to one that shows life.
    busy: float = 60.0

    @classmethod
    def of(cls, seconds: float) -> Self:
        """For a command that has nothing to do but wait."""
        return cls(unheard=seconds, silent=seconds, busy=math.inf)

    def at(self, address: str) -> "Patience":
        """Stretched for a store on disk, and to what MLflow's own variables ask for."""
        if on_disk(address):
            return Patience.of(_LOCAL_SECONDS)
        timeout = os.environ.get(_TIMEOUT, "")
        asked = int(timeout) if timeout.isdecimal() else 0
        chosen = asked or RETRY_DEFAULTS.keys() & os.environ.keys()
        busy = math.inf if chosen else self.busy
        return Patience(max(self.unheard, asked), max(self.silent, asked), busy)


@dataclass
class Signs:
    """When the sending process last gave each sign.

    They are ready and progress, and what a probe finds: alive, throttling, failing or down.
    """

    times: dict[str, float] = field(default_factory=dict)
    cause: str = ""

    def hear(self, sign: str, cause: str = "") -> None:
        self.cause = cause
        self.times[sign] = time.monotonic()

    def complaint(self, patience: Patience, asked: float, now: float) -> str | None:
        """Why to stop waiting for what was asked at that time, if there is a reason."""

        def since(*signs: str) -> float:
            return now - max(asked, *(self.times.get(sign, asked) for sign in ("ready", *signs)))

        if "ready" not in self.times:
            late = since() > _LOCAL_SECONDS
            return f"could not be opened in {_LOCAL_SECONDS:g} s" if late else None
        # A server that refuses everything is as good as dead, unless MLflow's retries decide.
        life = ("progress", "alive", *(_REFUSING if patience.busy == math.inf else ()))
        heard = not self.times.keys().isdisjoint((*life, "throttling"))
        if self.cause and not heard:
            return f"failed ({self.cause})"
        if since(*life) > (limit := patience.silent if heard else patience.unheard):
            return f"failed ({self.cause})" if self.cause else f"gave no answer in {limit:g} s"
        if since("progress") > patience.busy:
            return f"kept a request waiting for {patience.busy:g} s"
        return None
