"""Whether we run in a notebook. IPython is used if it is there, and never needed."""

import sys


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))
