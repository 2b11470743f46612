"""The code blocks of the documentation, and a reader who follows them."""

import json
import re
import shlex
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FILE_NAME = re.compile(r"# ([\w.]+\.(?:py|yaml|csv))\n")


def blocks(page):
    """Each block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def wording(text):
    """The text without its layout and its figures, which may differ between processors."""
    return " ".join(re.sub(r"\d[\d.,]*(e-?\d+)?", "0", text).split())


def follow(page, folder, uq):
    """Save each block that names its file, and run each `sh` block. Return the runs' results.

    A `text` block shows a part of what the command before it prints.
    """
    for language, text in blocks(page):
        if named := FILE_NAME.match(text):
            (folder / named[1]).write_text(text)
        elif language == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "uq"
                done = uq(*arguments)
                assert done.returncode == 0, f"{line}\n{done.stderr}"
        elif language == "text":
            assert wording(text) in wording(done.stdout)
    results = [
        json.loads(path.read_text()) for path in folder.glob("uq-results/runs/*/result.json")
    ]
    return sorted(results, key=lambda result: result["started"])
