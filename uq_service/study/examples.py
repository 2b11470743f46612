"""The studies that ship with the package."""

import shutil
from pathlib import Path

from uq_service.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = _PACKAGE / "example-studies"
FOLDER = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parent / "experiments"
#: Those that teach the tool, in the order to try them.
STARTERS = ("python_model", "external_solver", "coupon_tests", "tolerance_stack")
#: Those that need a solver to be installed. The others are aircraft studies.
SOLVERS = ("calculix", "ngspice")


def descriptions() -> dict[str, str]:
    """Each example's name, and the comment on its first line; the starters come first."""
    found = {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(FOLDER.glob("*.yaml"))
    }
    return {name: found[name] for name in STARTERS + SOLVERS} | found


def example_files(name: str) -> list[Path]:
    """The study, then its data files, relative to FOLDER."""
    if name not in (known := descriptions()):
        raise InputError(f"unknown example '{name}'. {suggest(name, known)}")
    data = [
        path.relative_to(FOLDER)
        for path in sorted((FOLDER / name).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    ]
    return [Path(f"{name}.yaml"), *data]


def copy_example(name: str, target: Path) -> list[Path]:
    """Copy an example into `target`. A file that differs from ours is never overwritten."""
    files = example_files(name)
    for file in files:
        mine = target / file
        if mine.exists() and (mine.is_dir() or mine.read_bytes() != (FOLDER / file).read_bytes()):
            raise InputError(f"{mine} exists and differs from the example. Move it away first.")
    for file in files:
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        if not (target / file).exists():
            shutil.copyfile(FOLDER / file, target / file)
            if (FOLDER / file).stat().st_mode & 0o100:
                (target / file).chmod(0o755)
    return files
