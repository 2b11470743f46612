"""Which code is the user's own, and which is installed."""

import os
import sys
from pathlib import Path
from types import ModuleType

_OURS = Path(__file__).parents[2]
_LIBRARIES = tuple(
    f"{folder}{os.sep}"
    for folder in (os.path.dirname(os.__file__), _OURS / "uq_service", _OURS / "surrogates")
)
_SITES = tuple(f"{os.sep}{name}-packages{os.sep}" for name in ("site", "dist"))


def installed(path: str) -> bool:
    return path.startswith(_LIBRARIES) or any(site in path for site in _SITES)


def own_file(module: ModuleType | None) -> Path | None:
    """The module's file, unless it is installed or has none."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file).absolute() if isinstance(file, str) and not installed(file) else None


def travels_whole(module: ModuleType) -> bool:
    """Whether another process needs the module's content, as its name would not do.

    The user's own module may differ from its file: that was edited, or a variable was set.
    """
    if module.__name__ == "__main__" or sys.modules.get(module.__name__) is not module:
        return True
    if file := own_file(module):
        return file.suffix == ".py"
    if module.__spec__ is None and "__file__" not in vars(module):
        # Made in memory, unless it is a part of a compiled package.
        return "." not in module.__name__
    # A folder with no __init__.py is a package with no file.
    folders = vars(module).get("__path__", ()) if not vars(module).get("__file__") else ()
    return any(not installed(folder + os.sep) for folder in folders)


def home_of(definition: object) -> ModuleType | None:
    """The module in which a function or a class was defined."""
    return sys.modules.get(str(getattr(definition, "__module__", None)))


def importable(definition: object) -> bool:
    """Whether another process finds this very function or class by its name."""
    found = home = home_of(definition)
    if home is None or travels_whole(home):
        return False
    for name in getattr(definition, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is definition


def members(module: ModuleType) -> dict[str, object]:
    """What the module defines, without the import system's entries."""
    return {
        name: value
        for name, value in vars(module).items()
        if name == "__getattr__" or not (name.startswith("__") and name.endswith("__"))
    }
