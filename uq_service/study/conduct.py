"""A whole run: the steps, then the report, with its status and MLflow record kept meanwhile."""

import os
import shlex
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from surrogates.activity import doing
from uq_service.execution.cores import usable_cores
from uq_service.execution.session import ExecutionSettings
from uq_service.exhibits.bars import bar_if_slow
from uq_service.progress import Progress
from uq_service.report.page import write_report
from uq_service.report.pictures import Painter, draw_pictures, note_missing_pictures
from uq_service.report.run_folder import RunFolder, default_workspace
from uq_service.report.study_result import StudyResult, dump_as_a_dict
from uq_service.study.loader import Study, StudySource, load_study
from uq_service.study.runner import Runner
from uq_service.study.sources import refuse_workspace_among_sources
from uq_service.study.status_keeper import keeping_status
from uq_service.tracking.tracker import Tracker, TrackingError, preparing, shown, tracking_address

_UNSENT = "The run is not in MLflow:"


def run_study(
    study: StudySource,
    *,
    workspace: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    parallel: Literal["auto", "off", "ray"] = "auto",
    workers: int | None = None,
    ray_address: str | None = None,
    tracking_uri: str | None = None,
    tracking: bool = True,
    fresh: bool = False,
    retry_failed: bool = False,
) -> StudyResult:
    """Do what `uq run` does: run a study's steps, write its report and send it to MLflow.

    Parameters
    ----------
    study : str, path or dict
        A study file, or the same data as a dict. A dict may also hold distribution objects or an
        `Inputs`, frames in place of tables, and a function as the model:
        ``{"python": function, "outputs": [...]}``. That is given floats, unless the model also has
        ``"vectorized": True``.
    workspace : str or path, optional
        Where results and stored runs go; by default ``UQ_WORKSPACE``, or ``./uq-results``.
    seed : int, optional
        Replaces the study's.
    overrides : dict, optional
        Entries to change, by dotted path, such as ``{"steps.doe.size": 80}``.
    parallel : {"auto", "off", "ray"}
        "auto" starts Ray only where it pays. The result is the same.
    workers : int, optional
        The cores to use; by default all.
    ray_address : str, optional
        An existing Ray cluster.
    tracking_uri : str, optional
        An MLflow server; by default ``MLFLOW_TRACKING_URI``, or a store in the workspace.
    tracking : bool
        Whether to send the run to MLflow.
    fresh, retry_failed : bool
        Run the model again at all stored points, or at the failed ones.

    Returns
    -------
    StudyResult
        A dict with the content of ``result.json``. Its tables and charts are named ``STEP/NAME``.

    Raises
    ------
    InputError
        For bad input.
    RunError
        For a run that fails; its finished steps are kept.

    Notes
    -----
    Cost: the calls of its steps, less those that the store answers. Editing a function makes new
    runs. The store cannot see installed packages, or data files that the function opens: name
    those in the model's ``version`` and ``files``.

    Examples
    --------
    >>> import uq_service as uq
    >>> study = {
    ...     "inputs": {"x": 3},
    ...     "model": {"python": lambda x: x**2, "outputs": ["y"]},
    ...     "steps": {"square": {"method": "evaluate"}},
    ... }
    >>> step = uq.run_study(study, tracking=False)["steps"]["square"]
    >>> step["rows"][0]["outputs"]
    {'y': 9.0}
    """
    place = default_workspace() if workspace is None else Path(workspace)
    settings = ExecutionSettings(
        place.resolve(), parallel, workers, ray_address, fresh=fresh, retry_failed=retry_failed
    )
    address = tracking_address(tracking_uri, enabled=tracking)
    with preparing(place, address) as tracker:
        loaded = load_study(study, seed=seed, overrides=overrides)
        refuse_workspace_among_sources(loaded, place)
        run = RunFolder.create(place, loaded.name)
        with bar_if_slow(loaded.name, len(loaded.steps)) as progress:
            conduct(loaded, run, settings, progress, tracking=tracker)
    dump_as_a_dict()
    return StudyResult(run.result())


def conduct(
    study: Study,
    run: RunFolder,
    settings: ExecutionSettings,
    progress: Progress,
    *,
    tracking: Tracker | None,
    repeats: str | None = None,
) -> None:
    """Run into `run`. `tracking` is yet to be entered, and is closed at the end.

    A run that fails or is interrupted still gets its report and its MLflow record.
    """
    cores = 1 if settings.parallel == "off" else settings.workers or usable_cores()
    cores = min(cores, usable_cores())
    with ExitStack() as stack:
        tracker = tracking and stack.enter_context(tracking)
        status = stack.enter_context(keeping_status(study, run, progress))
        runner = Runner(study, run, status, repeats)
        if tracker:
            tracker.follow(run)
        painter = stack.enter_context(Painter(run))
        try:
            runner.execute(settings, painter.work_ahead if cores > 1 else None)
        finally:
            painter.stop()
            status.write()
            progress.note("Writing the report" + (" and the MLflow record" if tracker else ""))
            _report(run, cores)
            if tracker:
                track_or_warn(run, tracker)


@doing("writing the report")
def _report(run: RunFolder, cores: int) -> None:
    try:
        failures = draw_pictures(run, cores)
    except KeyboardInterrupt:
        note_missing_pictures(run, "the run was interrupted")
        write_report(run)
        raise
    _amend(run, warnings=failures)


def track_or_warn(run: RunFolder, tracker: Tracker) -> bool:
    """Send a run; if the store does not take it, say so in its result and return False."""
    try:
        track(run, tracker)
    except TrackingError as error:
        command = ["uq", "track", str(run.path), "--workspace", str(tracker.workspace)]
        if tracker.address:
            command += ["--tracking-uri", shown(tracker.address)]
        remedy = f"The results are on disk; `{shlex.join(command)}` sends them later."
        _amend(run, warnings=[f"{_UNSENT} {error}. {remedy}"])
        return False
    return True


@doing("sending the run to MLflow")
def track(run: RunFolder, tracker: Tracker) -> None:
    """Send a run, first writing its MLflow id into its result and report."""
    run_id = tracker.open(run)
    result = run.result()
    result["warnings"] = [text for text in result["warnings"] if not text.startswith(_UNSENT)]
    run.write("result.json", result)
    try:
        _amend(run, warnings=[], mlflow_run_id=run_id)
        notes = tracker.fill(run)
    except (TrackingError, KeyboardInterrupt):
        # With an id, the run would pass for sent.
        _amend(run, warnings=[], mlflow_run_id=None)
        raise
    if notes:
        _amend(run, warnings=notes)


def _amend(run: RunFolder, *, warnings: list[str], **fields: Any) -> None:
    result = run.result() | fields
    result["warnings"] += warnings
    run.write("result.json", result)
    write_report(run)
