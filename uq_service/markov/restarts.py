"""A hand-written chain that seems to mean one ageing clock, and restarts it in each state."""

from collections import defaultdict

from uq_service.markov.chain import Chain, Duration


def _ages(duration: Duration) -> bool:
    """A time of 0 has no age to lose, and a shape of 1 makes a time exponential."""
    texts = {name: each.text.removesuffix(".0") for name, each in duration.parameters.items()}
    return texts.get("value") != "0" and texts.get("shape") != "1"


def restarted_clocks(chain: Chain) -> list[str]:
    """One time runs in a state, loses to another transition, and runs again in the next state."""
    running: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, duration in chain.durations.items():
        if _ages(duration):
            running[int(chain.source[number])][str(duration)].append(number)
    ends = zip(chain.source.tolist(), chain.target.tolist(), strict=True) if running else ()
    for number, (here, there) in enumerate(ends):
        for clock, numbers in running[here].items() if here != there else ():
            if clock in running[there] and numbers != [number]:
                lost = next(each for each in numbers if each != number)
                return [
                    f"The same time ({clock}) runs in {chain.label(lost)} and in "
                    f"{chain.label(running[there][clock][0])}, but {chain.label(number)} restarts "
                    "it from 0. If it is one unit's life, the unit wrongly becomes as good as new, "
                    "and failures come out too rare. Write the system with `components`, where "
                    "every unit keeps its age."
                ]
    return []
