"""Imported by the fork server alone, so that no job pays for an import."""

import gc
from contextlib import suppress
from importlib import import_module
from pkgutil import walk_packages

from uq_service.study.schema import study_schema

_PACKAGES = ("analysis", "exhibits", "report", "markov", "aero", "study")
_MODULES = (
    "chaospy",
    "matplotlib.backends.backend_agg",
    "openturns",
    "scipy.stats",
    "surrogates.best",
    "uq_service.server.form.draft",
    "uq_service.server.job_process",
    "uq_service.server.table_preview",
)

gc.disable()  # imports leave little to collect
_names = list(_MODULES)
for _package in (import_module(f"uq_service.{name}") for name in _PACKAGES):
    _names += [found.name for found in walk_packages(_package.__path__, f"{_package.__name__}.")]
for _name in _names:
    # A job that needs a broken module reports it; the others should still run.
    with suppress(Exception):
        import_module(_name)
with suppress(Exception):
    study_schema()  # builds every validator
# Keeps the collector from writing to, and so copying, the pages that all jobs share.
gc.freeze()
gc.enable()
