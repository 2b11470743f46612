"""`uq check`."""

import json

from uq_service.cli import flags
from uq_service.cli.terminal import print_table, say


def command(
    study: flags.StudyFile, overrides: flags.Overrides = None, as_json: flags.Json = False
) -> None:
    """Validate a study, and say how many model calls it will take."""
    from uq_service.curves import curves_in
    from uq_service.exhibits.bars import show_doing
    from uq_service.study.loader import load_study
    from uq_service.study.overrides import parse_overrides

    with show_doing("reading the study"):
        loaded = load_study(study, overrides=parse_overrides(overrides or []))
    counts = ["model_calls", "coarse_calls"] if loaded.plan.coarse_model else ["model_calls"]
    calls = {
        name: {count: getattr(promise, count) for count in counts}
        for name, promise in loaded.plan.promises.items()
    }
    totals = {count: getattr(loaded, count) for count in counts}
    plan = loaded.plan
    units = {name: axis.unit for name, axis in plan.axes.items()}
    curves = curves_in(plan.model_outputs + plan.derived.names, units)
    if as_json:
        steps = {
            name: {"method": step.method, **calls[name]} for name, step in loaded.steps.items()
        }
        over = {name: {"over": axis.name, "count": len(axis)} for name, axis in curves.items()}
        described = {"curves": over} if curves else {}
        print(json.dumps({"name": loaded.name, **totals, "steps": steps, **described}))
        return
    inputs = loaded.plan.inputs
    say(f"{study} is valid. Inputs: {inputs.dimension} scattered, {len(inputs.fixed)} fixed.")
    for name, axis in curves.items():
        say(f"{name} is a curve of {axis}.")
    headings = {count: count.replace("_", " ") for count in counts}
    rows = [
        (name, step.method, *(_span(*ends) for ends in calls[name].values()))
        for name, step in loaded.steps.items()
    ]
    print_table([("step", "method", *headings.values()), *rows])
    cost = " and ".join(f"{_span(*totals[count])} {headings[count]}" for count in counts)
    say(f"It will take {cost}, less any that are stored.")


def _span(fewest: int, most: int) -> str:
    return f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
