"""A real service takes over a release's workspace and models file, and keeps its routes."""

import pytest
from released import archive
from released.interface.listing import breaks, read_listing
from released.interface.schemas import routes
from released.running import calls, service


@pytest.fixture(scope="module")
def server(release, tmp_path_factory):
    project = archive.unpack(release, tmp_path_factory.mktemp("served") / "project")
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("CALLS", str(project / "calls"))
        environment.delenv("HOLD", raising=False)
        with service(project) as server:
            yield server


@pytest.fixture(scope="module")
def old(answers):
    return answers["service"]


def within(new, old):
    """`new` without the fields that were added since `old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: within(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(within, new, old))
    return new


def test_every_route_is_kept(release, server):
    found = breaks(
        read_listing(release, "routes"), routes(server.client.get("/openapi.json").json())
    )
    assert not found, "\n".join(found)


def test_the_models_file_opens(server, old):
    assert within(server.client.get("/models").json(), old["models"]) == old["models"]


def test_the_finished_job_is_shown_with_its_result(server, old):
    job = old["job"]
    assert job["id"] in [each["id"] for each in server.client.get("/jobs").json()["jobs"]]
    assert within(server.job(job["id"]), job) == job
    # A link that was sent to a colleague opens with no token.
    result = server.client.get(job["links"]["result"], headers={"Authorization": ""}).json()
    assert within(result, old["result"]) == old["result"]


def test_the_finished_job_s_surrogate_predicts(server, old):
    route = f"/jobs/{old['job']['id']}/steps/fit/predict"
    (row,) = server.client.post(route, json={"points": [{"load": 10, "span": 3.2}]}).json()["rows"]
    assert row["moment"] == pytest.approx(10 * 3.2 / 4)


def test_an_idempotency_key_still_names_its_job(server, old):
    answer = server.post((server.folder / "job.yaml").read_text(), key="first")
    assert (answer.status_code, answer.json()["id"]) == (200, old["job"]["id"])


def test_the_unfinished_job_goes_on_from_its_stored_runs(server, old):
    steps = server.result(old["unfinished"])["steps"]
    assert steps["first"]["reused"] == 2
    assert steps["held"]["rows"][0]["outputs"]["moment"] == 13 * 2 / 4
    assert calls(server.folder) == ["13.0 2.0"]
