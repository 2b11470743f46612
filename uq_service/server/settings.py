"""What the operator decides, and a submitted study cannot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field

from uq_service.errors import InputError
from uq_service.execution.session import ExecutionSettings
from uq_service.study.model_kinds.registered import Registration

MEGABYTE = 1_000_000
SHORTEST_TOKEN = 16


class Limits(BaseModel):
    """The limits that the operator has set."""

    model_config = ConfigDict(frozen=True)

    max_jobs: int = Field(description="Jobs that run at once.")
    max_queue: int = Field(description="Jobs that may wait.")
    max_body_mb: float = Field(description="A request's size, files included.")
    max_calls: int = Field(description="A study's most calls, of models and surrogates together.")
    max_seconds: float = Field(description="The time that a job may run.")
    max_check_seconds: float = Field(description="The time that validating a study may take.")
    max_memory_mb: int = Field(description="The memory of a job's processes on this machine.")


@dataclass(frozen=True)
class ServiceSettings:
    execution: ExecutionSettings
    #: An address, "" for the workspace's own store, or None.
    tracking: str | None
    limits: Limits
    models: Mapping[str, Registration]
    host: str
    port: int
    allowed_hosts: tuple[str, ...]
    token: str | None = field(repr=False)

    def __post_init__(self) -> None:
        make = "Set UQ_TOKEN to the output of `openssl rand -hex 24`, or give --token-file."
        if self.token is None:
            if not is_loopback(self.host):
                raise InputError(
                    f"--host '{self.host}' is open to others: it needs a token. {make}"
                )
            if self.allowed_hosts:
                raise InputError(f"--allow-host lets others in, so it needs a token. {make}")
        elif len(self.token) < SHORTEST_TOKEN or not all("!" <= sign <= "~" for sign in self.token):
            raise InputError(
                f"a token needs {SHORTEST_TOKEN} or more ASCII characters and no space. {make}"
            )
        for name in self.allowed_hosts:
            if not name.replace("-", "").replace("_", "").replace(".", "").isalnum():
                raise InputError(
                    f"--allow-host '{name}' is not a host name. Give it without scheme or port."
                )

    @property
    def folder(self) -> Path:
        return self.execution.workspace / "service"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
