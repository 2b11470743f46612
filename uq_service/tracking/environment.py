"""The settings that keep MLflow from contacting anything but the chosen tracking store."""

from pathlib import Path

STORE_FILE = "mlflow.db"
#: The workspace's store, as seen from inside the workspace: no folder name needs escaping.
LOCAL_ADDRESS = f"sqlite:///{STORE_FILE}"
ARTIFACT_FOLDER = "mlflow-artifacts"

#: To be in the environment before MLflow is imported.
QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


def on_disk(address: str) -> bool:
    """Whether the store is a file; "" stands for the workspace's own."""
    return not address or address.startswith("sqlite:")


def store_file(address: str) -> Path | None:
    """The file of an SQLite store whose address is a plain path."""
    plain = address.startswith("sqlite:///") and not {"?", "%"} & set(address)
    return Path(address.removeprefix("sqlite:///")) if plain else None


def creation_lock(address: str, workspace: Path) -> Path:
    """The lock around opening a store: two processes that create one at once corrupt it."""
    if address.startswith("sqlite:///"):
        return Path(address.removeprefix("sqlite:///").partition("?")[0] + ".lock")
    return workspace / "mlflow.lock"
