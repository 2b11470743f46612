"""Where a run stands, from its result and its last status: as data, and in words."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

from uq_service.exhibits.wording import probability_text
from uq_service.report.answers import estimates
from uq_service.report.run_folder import RunFolder
from uq_service.report.status import is_alive, last_status, run_counts, state_of

_OF_A_LIVE_RUN = ("step_done", "step_left", "seconds_left", "seconds_a_run", "later_runs")
#: Each unit of time, in seconds. One is used from two of it upward.
_UNITS = (("days", 86_400), ("h", 3_600), ("min", 60))


def standing(run: RunFolder) -> dict[str, Any]:
    state, status, result, record = state_of(run), last_status(run), run.result(), run.record()
    steps, live = result["steps"], state == "running"
    started = datetime.fromisoformat(result["started"]).timestamp()
    runs = run_counts(result, status)
    status = status or {"updated": started + result["seconds"]}
    current = next((name for name in record["steps"] if name not in steps), None)
    # The status is up to a second older than the result, so it may be of the step before.
    of_step = status if current and status.get("step") == current else {}
    seen = time.time() if live else status["updated"]
    # The report is written after the result has said how the steps ended.
    at_work = "since" in status and is_alive(run)
    return {
        "name": result["name"],
        "folder": str(run.path),
        "status": state,
        "error": result["error"],
        "seconds": seen - started if result["status"] == "running" else result["seconds"],
        "steps": len(record["study"]["steps"]),
        "steps_done": len(steps),
        "step": current,
        "activity": status["activity"] if at_work else None,
        "step_seconds": max(time.time() - status["since"], 0) if at_work else None,
        "runs": runs | ({} if live else {"under_way": 0}),
        "estimate": of_step.get("estimate"),
        **{key: of_step.get(key) if live else None for key in _OF_A_LIVE_RUN},
        "probabilities": [
            asdict(each) | {"text": f"{each.value}, 95% interval {each.range}; on {each.rests_on}"}
            for each in estimates(result, record)
        ],
    }


def standing_rows(now: Mapping[str, Any]) -> tuple[str, list[tuple[str, str]]]:
    """A heading, and labelled lines."""
    how = {"running": "has been running for", "killed": "was killed after"}
    state = how.get(now["status"], f"{now['status']} after")
    return f"{now['name']} {state} {_duration(now['seconds'])}.", list(_rows(now))


def _rows(now: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if now["step"]:
        yield "Step", f"{now['step']}, {now['steps_done'] + 1} of {now['steps']}"
    else:
        yield "Steps", f"{now['steps_done']} of {now['steps']} done"
    if now["step_seconds"] is not None:
        yield "Now", f"{now['activity'] or 'working'} ({_duration(now['step_seconds'])} so far)"
    runs = now["runs"]
    text = f"{runs['done']:,} done"
    if runs["failed"] is not None:
        text += f", of which {runs['failed']:,} failed"
    if runs["reused"]:
        text += f" ({runs['reused']:,} from the store)"
    yield "Model runs", f"{text}; {runs['under_way']:,} under way"
    for each in now["probabilities"]:
        yield f"Result of {each['step']}", each["text"]
    if estimate := now["estimate"]:
        ends = " to ".join(map(probability_text, estimate["interval"] or ()))
        interval = f"95% interval {ends}" if ends else "with no interval yet"
        yield "Estimate so far", f"{probability_text(estimate['probability'])}, {interval}"
    if now["status"] == "running":
        yield from _time_left(now)
    if now["error"]:
        yield "Error", now["error"].partition("\n")[0]
    yield "Folder", now["folder"]


def _time_left(now: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    text = f"about {_duration(now['seconds_left'])}" if now["seconds_left"] else "not known"
    if now["step_left"]:
        text += f", for the {now['step_left']:,} more calls that this step expects"
    yield "Time left", text
    if any(later := now["later_runs"] or ()):
        ends = dict.fromkeys(later)
        text = " to ".join(f"{count:,}" for count in ends) + " more runs"
        if pace := now["seconds_a_run"]:
            text += f": {' to '.join(_duration(count * pace) for count in ends)} at this pace"
        yield "Later steps", text


def _duration(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{round(seconds / length, 1):,g} {unit}"
    return f"{seconds:.0f} s"
