"""`uq check`."""

import json

from uq_service.cli import flags
from uq_service.cli.terminal import print_table, say


def command(
    study: flags.StudyFile, overrides: flags.Overrides = None, as_json: flags.Json = False
) -> None:
    """Validate a study, and say how many model calls it will take."""
    from uq_service.study.loader import load_study
    from uq_service.study.overrides import parse_overrides

    loaded = load_study(study, overrides=parse_overrides(overrides or []))
    calls = {name: promise.model_calls for name, promise in loaded.plan.promises.items()}
    if as_json:
        steps = {
            name: {"method": step.method, "model_calls": calls[name]}
            for name, step in loaded.steps.items()
        }
        print(json.dumps({"name": loaded.name, "model_calls": loaded.model_calls, "steps": steps}))
        return
    inputs = loaded.plan.inputs
    say(f"{study} is valid. Inputs: {inputs.dimension} scattered, {len(inputs.fixed)} fixed.")
    rows = [(name, step.method, _span(*calls[name])) for name, step in loaded.steps.items()]
    print_table([("step", "method", "model calls"), *rows])
    say(f"It will take {_span(*loaded.model_calls)} model calls, less any that are stored.")


def _span(fewest: int, most: int) -> str:
    return f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
