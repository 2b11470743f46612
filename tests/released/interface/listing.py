"""A list of public things, and what a later list may not do to it.

A listing maps a path, such as `uq > run > --seed`, to that thing's traits:

    required  a caller must give it            always  an answer is sure to hold it
    accepts   the forms that a caller may use  gives   the types that an answer holds
    choices   its allowed values               bases   the classes that catch it
    least     its lower limits                 most    its upper limits

`default`, and any other trait, must stay as it is.
"""

import json

INSIDE = " > "


def below(*parts):
    return INSIDE.join(map(str, parts))


def note(listing, path, **traits):
    """Add a thing. Sets of values add to those that it has."""
    if (parent := _parent(path)) and parent not in listing:
        note(listing, parent)
    known = listing.setdefault(path, {})
    for name, value in traits.items():
        if isinstance(value, set):
            value = sorted({*known.get(name, ()), *value}, key=str)
        if name == "default" or not (value is None or value is False or value in ([], {})):
            known[name] = value


def write_listing(listing, file):
    """One thing to a line, indented below its parent, with its traits after a tab."""
    lines = []
    for *parents, name in sorted(path.split(INSIDE) for path in listing):
        traits = listing[below(*parents, name)]
        lines.append(" " * len(parents) + name + (f"\t{json.dumps(traits)}" if traits else ""))
    file.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_listing(release, part):
    listing, parts = {}, []
    for line in (release / "interface" / f"{part}.txt").read_text(encoding="utf-8").splitlines():
        indented, _, traits = line.partition("\t")
        name = indented.lstrip()
        parts[len(indented) - len(name) :] = [name]
        listing[below(*parts)] = json.loads(traits or "{}")
    return listing


def breaks(released, today):
    """A sentence for each change that would break a program written against `released`."""
    found = []
    for path, traits in released.items():
        if path in today:
            found += [f"{path}: {change}" for change in _changes(traits, today[path])]
        elif _parent(path) in today or not _parent(path):
            found.append(f"{path}: is gone")
    for path, traits in today.items():
        was_required = released.get(path, {}).get("required")
        if traits.get("required") and not was_required and _had_keys(released, _parent(path)):
            found.append(f"{path}: is newly required")
    return found


def _parent(path):
    return path.rpartition(INSIDE)[0]


def _had_keys(released, path):
    """What is new, or newly takes a mapping, may require what it likes."""
    return path in released and "object" in released[path].get("accepts", ["object"])


def _changes(old, new):
    for trait, before in old.items():
        now = new.get(trait)
        if trait in ("accepts", "choices", "bases"):
            # With no list of forms or choices, anything goes.
            unlimited = now is None and trait != "bases"
            if not unlimited and (lost := [each for each in before if each not in (now or ())]):
                yield f"{trait} lost {lost}"
        elif trait == "gives":
            if not set(now or ()) <= set(before):
                yield f"gives {now}, not {before}"
        elif trait in ("least", "most"):
            sign = 1 if trait == "least" else -1
            for name, limit in before.items():
                if sign * (now or {}).get(name, limit) > sign * limit:
                    yield f"{name} was {limit}, and is {now[name]}"
        elif trait != "required" and (trait not in new or not _holds(now, before)):
            yield f"{trait} was {before!r}, and is {repr(now) if trait in new else 'gone'}"


def _holds(now, before):
    """A default that is a list or a mapping may grow."""
    if isinstance(now, list) and isinstance(before, list):
        return all(each in now for each in before)
    if isinstance(now, dict) and isinstance(before, dict):
        return before.items() <= now.items()
    return now == before
