from contextlib import ExitStack

import pytest

from uq_service.axes import read_axes
from uq_service.execution.session import ExecutionSettings, open_session
from uq_service.inputs import Inputs
from uq_service.progress import Progress
from uq_service.study.files import Files
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds import command, fmu, python

KINDS = {"python": python.Kind, "command": command.Kind, "fmu": fmu.Kind}
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@pytest.fixture
def build(tmp_path):
    """Check and build a `model` mapping whose files are in the test's folder."""

    def build(entries, inputs=("x",), folder=tmp_path, axes=None):
        kind = next(KINDS[key] for key in entries if key in KINDS).read(entries)
        written = inputs if isinstance(inputs, dict) else dict.fromkeys(inputs, NORMAL)
        scope = Scope(Inputs(written), Files(folder), read_axes(axes or {}))
        kind.check(scope)
        return kind.build(scope)

    return build


@pytest.fixture
def evaluator(tmp_path, build):
    """An evaluator in a session of its own, as one more `uq run` would have."""
    with ExitStack() as sessions:

        def evaluator(
            entries, inputs=("x",), *, executor=None, folder=tmp_path, axes=None, **settings
        ):
            settings = ExecutionSettings(tmp_path / "workspace", **{"parallel": "off", **settings})
            session = sessions.enter_context(open_session(settings, Progress()))
            if executor:
                # Ray takes seconds to start, so tests borrow one that outlives their session.
                sessions.callback(setattr, session, "executor", session.executor)
                session.executor = executor
            return session.evaluator(build(entries, inputs, folder, axes))

        evaluator.close = sessions.close
        yield evaluator
