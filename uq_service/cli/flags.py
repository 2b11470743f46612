"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

DEFAULT_WORKSPACE = Path("uq-results")

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.", readable=False)]
Workspace = Annotated[
    Path,
    Option(envvar="UQ_WORKSPACE", metavar="DIR", help="Holds the runs and the stores."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY.PATH=VALUE", help="Change one entry of the study; repeatable."),
]
Parallel = Annotated[
    Literal["auto", "off", "ray"], Option(help="auto starts Ray only where it pays.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Ray workers; by default one for each core.")
]
RayAddress = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Ray cluster.")]
TrackingUri = Annotated[
    str | None,
    Option(metavar="URI", help="MLflow store; by default MLFLOW_TRACKING_URI or the workspace's."),
]
NoTracking = Annotated[bool, Option("--no-tracking", help="Write no MLflow record.")]
Fresh = Annotated[bool, Option("--fresh", help="Run the model again even at stored points.")]
RetryFailed = Annotated[bool, Option("--retry-failed", help="Run stored failures again.")]
RUN_HELP = "A run's folder, its MLflow run id, or a study's name for its latest run."
