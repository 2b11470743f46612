"""MLflow's own pages on a workspace, served on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from uq_service.errors import InputError, RunError
from uq_service.tracking.environment import ARTIFACT_FOLDER, LOCAL_ADDRESS, QUIET, STORE_FILE
from uq_service.tracking.relocation import relocate_artifacts

_HOST = "127.0.0.1"
_STOP_S = 10


def serve_viewer(workspace: Path, port: int, announce: Callable[[str], None]) -> None:
    """Serve until interrupted; `announce` gets the address once it answers."""
    if not (workspace / STORE_FILE).is_file():
        raise InputError(f"{workspace} has no MLflow record yet. Run a study, or give --workspace.")
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(f"port {port} cannot be used ({error.strerror}). Give --port.") from None
    relocate_artifacts(workspace, for_new_runs=False)
    log = workspace / "mlflow-ui.log"
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", _HOST, "--port", str(port), "--backend-store-uri", LOCAL_ADDRESS]
    command += ["--artifacts-destination", ARTIFACT_FOLDER]
    with log.open("wb") as output:
        server = subprocess.Popen(
            command,
            cwd=workspace,
            env=os.environ | QUIET,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    # The server has a session of its own, so a closed terminal must be passed on to it.
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        while server.poll() is None and not _answers(port):
            time.sleep(0.2)
        if server.poll() is None:
            announce(f"http://{_HOST}:{port}")
        raise RunError(f"MLflow ended with status {server.wait()}; see {log}.")
    finally:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(server.pid, signal.SIGTERM)
            server.wait(_STOP_S)
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=2)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()
