"""The executor and store that one study's steps share."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from uq_service.errors import InputError, suggest
from uq_service.execution.campaign import Campaign
from uq_service.execution.cores import usable_cores
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.executor import Executor
from uq_service.execution.store import Store
from uq_service.formulas import FormulaSet
from uq_service.models.external import ExternalModel
from uq_service.models.protocol import Model
from uq_service.progress import Progress

_MOST_WORKERS_A_CORE = 16


@dataclass(frozen=True)
class ExecutionSettings:
    workspace: Path
    parallel: Literal["auto", "off", "ray"] = "auto"
    workers: int | None = None
    ray_address: str | None = None
    #: Run costly models again instead of reading the store.
    fresh: bool = False
    #: Run again the stored points at which the model failed.
    retry_failed: bool = False

    def __post_init__(self) -> None:
        if self.parallel not in (modes := ("auto", "off", "ray")):
            raise InputError(
                f"--parallel {self.parallel} is unknown. {suggest(self.parallel, modes)}"
            )
        if self.parallel == "off" and (self.ray_address or (self.workers or 1) > 1):
            other = "--ray-address" if self.ray_address else "--workers"
            raise InputError(f"{other} does not apply with --parallel off. Leave one out.")
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"--workers is {self.workers}. Give a whole number, 1 or more.")
        if self.ray_address is not None:
            _check_address(self.ray_address)
        elif self.workers and self.workers > (most := _MOST_WORKERS_A_CORE * usable_cores()):
            raise InputError(
                f"--workers {self.workers} is too many for {usable_cores()} cores. "
                f"Ask for at most {most}, or use a cluster with --ray-address."
            )


def _check_address(address: str) -> None:
    # Ray itself reads the variable in place of `auto`.
    meant = os.environ.get("RAY_ADDRESS", "") if address == "auto" else address
    if meant.startswith("ray://"):
        raise InputError(
            f"{'RAY_ADDRESS' if address == 'auto' else '--ray-address'} '{meant}' is for Ray "
            "Client, which is not supported. "
            "Run `uq` on a node of the cluster with --ray-address HEAD:6379, or send it there: "
            "ray job submit --address http://HEAD:8265 --working-dir . -- "
            "uq run STUDY --ray-address auto --workspace /A/LASTING/FOLDER"
        )
    try:
        place = urlsplit(f"//{address}")
        usable = bool(place.hostname and place.port)
    except ValueError:
        usable = False
    if not usable and address != "auto":
        raise InputError(
            f"--ray-address '{address}' is not an address. Give the head node's HOST:PORT, "
            "or `auto` for the cluster that this machine is part of."
        )


def _executor(settings: ExecutionSettings, progress: Progress) -> Executor:
    always = settings.parallel == "ray" or settings.ray_address is not None
    can_gain = os.name == "posix" and (settings.workers or usable_cores()) > 1
    if settings.parallel == "off" or not (always or can_gain):
        return Executor()
    from uq_service.execution.ray_executor import RayExecutor

    return RayExecutor(
        settings.workers, always=always, address=settings.ray_address, progress=progress
    )


class Session:
    """Use `open_session`, which also ends the processes that a session starts."""

    def __init__(self, settings: ExecutionSettings, progress: Progress) -> None:
        self.progress = progress
        self._settings = settings
        self._store = Store(settings.workspace)
        self._campaigns: dict[Model, Campaign] = {}
        self.executor = _executor(settings, progress)

    def evaluator(
        self, model: Model, derived: FormulaSet | None = None, *, seed: int = 0
    ) -> Evaluator:
        """A new evaluator, with a tally of its own."""
        if isinstance(model, ExternalModel) and model not in self._campaigns:
            if self.executor.on_cluster:
                model.sources.pack()
            self._campaigns[model] = Campaign(
                model,
                self._store,
                self.executor,
                self.progress.note,
                fresh=self._settings.fresh,
                retry_failed=self._settings.retry_failed,
            )
        campaign = self._campaigns.get(model) if isinstance(model, ExternalModel) else None
        return Evaluator(
            model,
            derived,
            executor=self.executor,
            progress=self.progress,
            campaign=campaign,
            seed=seed,
        )

    def describe(self) -> dict[str, object]:
        """How the work was run, for the result file."""
        return self.executor.describe()

    def close(self) -> None:
        with ExitStack() as ending:
            ending.callback(self._store.close)
            ending.callback(self.executor.close)
            for campaign in self._campaigns.values():
                ending.callback(campaign.close)


@contextmanager
def open_session(settings: ExecutionSettings, progress: Progress) -> Iterator[Session]:
    session = Session(settings, progress)
    try:
        yield session
    finally:
        session.close()
