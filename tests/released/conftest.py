import json

import pytest
from released import archive


@pytest.fixture(scope="module", params=archive.releases(), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def answers(release):
    """What the release itself read from its workspace."""
    return json.loads((release / "answers.json").read_text())


@pytest.fixture
def project(release, tmp_path):
    """A copy of the release's studies and models, with its workspace."""
    return archive.unpack(release, tmp_path.resolve() / "project")
