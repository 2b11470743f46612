"""The commands, with their arguments, flags and environment variables, from their help pages."""

import re

from released.interface.listing import below, note
from released.running import command

_VARIABLE = re.compile(r"\b(?:UQ|MLFLOW|RAY)_[A-Z_]+\b")


def commands(project, *words):
    path, page = below("uq", *words), command(project, *words, "--help")
    listing = page_listing(path, page)
    for name, _ in _entries(page, "Commands"):
        listing = commands(project, *words, name) | listing
    return listing


def page_listing(path, page):
    listing = {}
    note(listing, path)
    for number, (head, text) in enumerate(_entries(page, "Arguments"), 1):
        forms = {"value", "several"} if "..." in head else {"value"}
        note(listing, below(path, f"argument {number}"), accepts=forms, **_traits(head, text))
    for head, text in _entries(page, "Options"):
        words = head.replace(",", " ").split()
        forms = {"switch"} if words[-1].startswith("-") else {"value"}
        forms |= {"several"} if "repeatable" in text else set()
        for flag in (word for word in words if word.startswith("-")):
            note(listing, below(path, flag), accepts=forms, **_traits(head, text))
    for variable in _VARIABLE.findall(page):
        note(listing, below(path, f"${variable}"))
    return listing


def _entries(page, title):
    """The head and the text of each entry in a section."""
    section = page.partition(f"\n{title}:\n")[2].partition("\n\n")[0]
    for entry in re.findall(r"^  (\S.*(?:\n   .*)*)", section, re.MULTILINE):
        head, _, text = entry.replace("\n", " ").partition("  ")
        yield head, text


def _traits(head, text):
    # Lines may be broken anywhere in the closing brackets.
    brackets = re.search(r"\[([^][]*)\]$", "".join(text.split()))
    remarks = brackets[1].split(";") if brackets else []
    choices = re.search(r"[<\[{](\S+\|\S+)[>\]}]", head)
    traits = {"required": "required" in remarks, "choices": choices and {*choices[1].split("|")}}
    for remark in remarks:
        if remark.startswith("default:"):
            traits["default"] = remark.removeprefix("default:")
        if low := re.match(r"(.+)<=x", remark) or re.match(r"x>=(.+)", remark):
            traits["least"] = {"minimum": float(low[1])}
        if high := re.search(r"x<=(.+)", remark):
            traits["most"] = {"maximum": float(high[1])}
    return traits
