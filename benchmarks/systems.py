"""Systems of components: a generated chain beside Storm, and what needs no chain."""

import sys
import tempfile
import time
from pathlib import Path

import mpmath
import numpy as np
import stormpy
from figures import options, publish, table, targets
from threadpoolctl import threadpool_limits

from uq_service.errors import RunError

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.chains import build, system_study

UNITS, CREWS, TIME = 2, 2, 100.0
MEASURES = {
    "long run": ({"probability_in": "down"}, 'S=? ["down"]'),
    f"at t = {TIME:g}": ({"probability_in": "down", "at": TIME}, f'P=? [F[{TIME},{TIME}] "down"]'),
}
#: Storm's own default, and the solvers that it offers for the long run's equations.
SOLVERS = (None, "GMMXX", "NATIVE")


def timed(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def plant(kinds):
    """Assumed rates. Each kind has two units, and the plant is down once both have failed."""
    fails, repairs = np.geomspace(1e-4, 2e-3, kinds), np.geomspace(0.5, 0.05, kinds)
    return {
        f"c{n}": {"count": UNITS, "fails": float(fails[n]), "repair": float(repairs[n])}
        for n in range(kinds)
    }


def by_us(parts, down_when, measure, **more):
    model, inputs = build(system_study(parts, down_when, {"y": measure}, **more))
    return float(model(inputs.nominal[None])[0, 0])


def for_storm(parts):
    lines, earlier = ["ctmc"], ["0"]
    for name, part in parts.items():
        served = f"min({name}, {CREWS} - ({' + '.join(earlier)}))"
        failing = f"({UNITS} - {name}) * {part['fails']!r}"
        lines += [
            f"module of_{name}",
            f"  {name} : [0..{UNITS}] init 0;",
            f"  <> {name} < {UNITS} -> {failing} : ({name}' = {name} + 1);",
            f"  <> {served} > 0 -> {served} * {part['repair']!r} : ({name}' = {name} - 1);",
            "endmodule",
        ]
        earlier.append(name)
    return "\n".join([*lines, f'label "down" = {" | ".join(f"{n} = {UNITS}" for n in parts)};'])


def by_storm(path, question, solver):
    program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(question, program)
    building, model = timed(lambda: stormpy.build_model(program, properties))
    environment = stormpy.Environment()
    if solver:
        kind = getattr(stormpy.environments.EquationSolverType, solver)
        environment.solver().set_linear_equation_solver_type(kind)
    solving, result = timed(
        lambda: stormpy.model_checking(model, properties[0], environment=environment)
    )
    return building, solving, result[model.initial_states[0]].value


def unrepaired():
    """Forty Weibull lives, down once 15 have failed; the reference has 50 digits."""
    scales = np.linspace(1e4, 5e4, 40)
    lives = [{"distribution": "weibull", "shape": 2, "scale": float(each)} for each in scales]
    parts = {f"c{n}": {"fails": life} for n, life in enumerate(lives)}
    measure = {"probability_in": "down", "at": 4000}
    seconds, found = timed(lambda: by_us(parts, " + ".join(parts) + " >= 15", measure))
    with mpmath.workdps(50):
        counts = np.array([mpmath.mpf(1)])
        for scale in scales:
            sound = mpmath.exp(-((4000 / mpmath.mpf(scale)) ** 2))
            counts = np.convolve(counts, [sound, 1 - sound])
        return seconds, found, float(abs(found / counts[15:].sum() - 1))


def refusal(parts, down_when):
    """One kind changes once in a million hours, so the chain cannot settle in time."""
    slow = {"slow": {"fails": 1e-6, "repair": 1e-6}}
    start = time.process_time()
    try:
        by_us(parts | slow, down_when, {"probability_in": "down", "at": 1e7}, crews=CREWS)
    except RunError:
        return time.process_time() - start
    return np.inf


def main():
    arguments = options(__doc__)
    parts = plant(8 if arguments.quick else 11)
    down_when, states = " or ".join(f"{n} >= {UNITS}" for n in parts), (UNITS + 1) ** len(parts)
    rows, judged = [], []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        (path := Path(folder) / "plant.sm").write_text(for_storm(parts))
        by_us(plant(6), "c0 >= 2", MEASURES["long run"][0], crews=CREWS)  # compiles the solver
        for name, (measure, question) in MEASURES.items():
            ours, value = timed(lambda m=measure: by_us(parts, down_when, m, crews=CREWS))
            tried = [by_storm(path, question, solver) for solver in SOLVERS]
            building, solving, theirs = min(tried, key=lambda each: each[0] + each[1])
            rows.append((name, ours, building, solving, f"{value:.9e}", f"{theirs:.9e}"))
            measured = f"{ours:.2f} s against {building + solving:.2f} s"
            target = f"{states:,} states built and solved faster than by Storm, {name}"
            judged.append((target, measured, ours < building + solving))
        seconds, found, error = unrepaired()
        refused = refusal(dict(list(parts.items())[:-1]), "c0 >= 2")
    judged += [
        ("40 unrepaired components in under a second", f"{seconds:.2f} s", seconds < 1),
        (f"Their probability of {found:.1e} keeps its digits", f"error {error:.0e}", error < 1e-12),
        ("A chain too slow to follow is refused in under 10 s", f"{refused:.1f} s", refused < 10),
    ]
    header = [
        "Unavailability",
        "uq-service, s",
        "Storm builds, s",
        "Storm solves, s",
        "Ours",
        "Storm's",
    ]
    publish([targets(judged), table(header, rows)], write=arguments.write, packages=("stormpy",))


if __name__ == "__main__":
    main()
