"""Who may use the service, and what a submitted study may do."""

import httpx
import pytest
from support.service import noted_study
from support.small_study import small_study

from uq_service.errors import InputError
from uq_service.server.registry import read_registry
from uq_service.study.catalogue import BUILTINS, METHODS, MODEL_KINDS
from uq_service.study.loader import load_study


@pytest.fixture
def stranger(service):
    with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as client:
        yield client


def test_all_but_the_pages_need_the_token(service, stranger, fitted):
    for path, methods in stranger.get("/openapi.json").json()["paths"].items():
        for method in methods:
            url = path.format(
                id=fitted, other=fitted, step="fit", path="result.json", name="bleed_air"
            )
            for headers in ({}, {"Authorization": f"Bearer {service.token}x"}):
                status = stranger.request(method, url, headers=headers).status_code
                assert status == (200 if path == "/health" else 401), (method, path)
    assert stranger.get("/").status_code == stranger.get("/docs").status_code == 200


def test_a_link_opens_one_jobs_results_and_nothing_else(service, stranger, fitted):
    report = service.job(fitted)["links"]["report"]
    key = report.partition("?")[2]
    assert service.token not in report
    assert stranger.get(report).status_code == 200
    assert stranger.get(f"/jobs/{'0' * 16}/report?{key}").status_code == 401
    assert stranger.get(f"/jobs?{key}").status_code == 401
    assert stranger.delete(f"/jobs/{fitted}?{key}").status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "UQ.example.test", "Origin": "https://uq.example.test"}, 200),
        ({"Host": "other.test"}, 403),
        ({"Host": "127.0.0.1.other.test"}, 403),
        ({"Host": "other.test@localhost"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_host_and_origin(service, headers, status):
    assert service.client.get("/jobs", headers=headers).status_code == status


@pytest.mark.parametrize(
    ("flags", "token", "said"),
    [
        (["--host", "0.0.0.0"], None, "needs a token"),
        (["--host", ""], None, "needs a token"),
        (["--allow-host", "uq.example.test"], None, "needs a token"),
        ([], "short", "16 or more"),
        (["--allow-host", "http://a:1"], "x" * 16, "without scheme or port"),
    ],
)
def test_unsafe_settings_are_refused(uq_here, tmp_path, flags, token, said):
    # Were the refusal ever lost, this workspace would still keep the server from listening.
    (tmp_path / "file").touch()
    done = uq_here(
        "serve", "--workspace", "file/a", *flags, env={"UQ_TOKEN": token} if token else {}
    )
    assert done.returncode == 2
    assert said in done.stderr


@pytest.mark.parametrize("kind", ["python", "command", "fmu"])
def test_no_kind_that_runs_code_is_admitted(service, kind):
    model = {kind: ["python3", "m.py"] if kind == "command" else "m.py:f", "outputs": ["g"]}
    answer = service.post(small_study(model=model), files={"m.py": "def f(R, S): return R"})
    assert answer.status_code == 422
    assert "runs code" in answer.json()["detail"]


@pytest.mark.parametrize(
    "model",
    [
        {"command": [["true"], ["true"]], "environment": {"A": "{{R}}"}},
        {"fmu": "m.fmu", "series": {"u": {"file": "../../../../../models/models.yaml"}}},
    ],
)
def test_no_list_of_commands_or_series_is_admitted(service, model):
    answer = service.post(small_study(model=model | {"outputs": ["g"]}))
    assert answer.status_code == 422
    assert "runs code" in answer.json()["detail"]


def test_a_new_kind_of_model_must_be_weighed_for_the_service():
    admitted = {name for name in MODEL_KINDS.names() if not MODEL_KINDS.find(name).runs_code}
    assert admitted == {"builtin", "formula", "markov", "registered", "surrogate"}
    assert not any(BUILTINS.find(name).runs_code for name in BUILTINS.names())


@pytest.mark.parametrize("name", ["../study", "/a.csv", "a/../../b", "a\\b", "a\0", ".", "a" * 201])
def test_an_upload_cannot_choose_its_place(service, name):
    assert "cannot name a file" in service.post("", files={name: ""}).json()["detail"]


@pytest.mark.parametrize("path", ["%2e%2e/%2e%2e/service/jobs.sqlite", "steps", "a%00"])
def test_only_a_runs_own_files_are_served(service, fitted, path):
    assert service.client.get(f"/jobs/{fitted}/files/{path}").status_code == 404


def test_no_step_can_write_to_the_model_registry(service):
    registering = [
        name
        for name in METHODS.names()
        if any(field.alias == "register" for field in METHODS.find(name).model_fields.values())
    ]
    assert "gp" in registering
    for method in registering:
        fit = {"method": method, "data": "doe", "register": "production"}
        study = small_study(steps={"doe": {"method": "design", "size": 30}, "fit": fit})
        assert service.post(study).json()["key"] == ["steps", "fit", "register"]


def test_too_many_calls_are_refused_at_the_largest_step(service):
    steps = {name: {"method": "monte_carlo", "size": size} for name, size in [("a", 9), ("b", 1e8)]}
    problem = service.post(small_study(steps=steps)).json()
    assert problem["key"] == ["steps", "b"]
    assert "100,000,009 calls, and this service allows 100,000,000" in problem["detail"]


def test_large_bodies_are_refused_with_or_without_a_length(service):
    headers = {"Content-Type": "application/json"}
    for content in (b" " * 3_000_001, (b" " * 100_000 for _ in range(31))):
        answer = service.client.post("/jobs", content=content, headers=headers)
        assert answer.status_code == 413
        assert "3 MB at most" in answer.json()["detail"]


def everything_served(service, job):
    files = service.client.get(f"/jobs/{job}/files").json()
    texts = [service.client.get(file["url"]).text for file in files]
    return "".join([str(service.job(job)), *texts])


def test_a_registered_model_runs_and_stays_private(service):
    listed = service.client.get("/models").json()[0]
    assert (listed["name"], listed["outputs"]) == ("noted", ["y", "sees_token"])
    job = service.submit(noted_study(10))
    statistics = service.result(job)["steps"]["runs"]["statistics"]
    assert statistics["y"]["mean"] == pytest.approx(2 * sum(map(float, service.calls(10))) / 4)
    assert statistics["sees_token"]["mean"] == 0
    served = everything_served(service, job)
    assert "SECRET" not in served
    assert str(service.models) not in served


def test_a_registered_model_keeps_the_operators_axes(service):
    study = {
        "inputs": {"x": {"distribution": "uniform", "low": 1, "high": 1 + 1e-9}},
        "axes": {"private": [5, 6, 7]},
        "model": {"registered": "ramp"},
        "derived": {"area": "integral(T + t)"},
        "steps": {"runs": {"method": "design", "size": 2}},
    }
    assert "area is 4." in service.result(service.submit(study))["steps"]["runs"]["summary"]
    refused = service.post(study | {"axes": {"t": [0, 9]}}).json()
    assert "has its own 3 values of t" in refused["detail"]
    (listed,) = [each for each in service.client.get("/models").json() if each["name"] == "ramp"]
    assert (listed["outputs"], listed["curves"]) == (["T"], {"T": "t"})


def test_a_failing_registered_model_does_not_show_its_source(service):
    study = noted_study(0, size=30) | {"model": {"registered": "broken"}}
    del study["inputs"]["tag"]
    job = service.wait(service.submit(study))
    assert job["status"] == "failed"
    assert "all failed" in job["error"]
    assert "SECRET" not in everything_served(service, job["id"])
    assert "SECRET" in (service.workspace / "service/jobs" / job["id"] / "log").read_text()


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (noted_study(0, private=1), "inputs.private: 'noted' has no such input"),
        (noted_study(0) | {"model": {"registered": "notd"}}, "Did you mean 'noted'"),
        (noted_study(0) | {"model": {"registered": "noted", "timeout": 1}}, "unknown key"),
        (noted_study(0) | {"inputs": {"x": 1}}, "tag"),
    ],
)
def test_a_study_cannot_change_a_registered_model(service, study, said):
    assert said in service.post(study).json()["detail"]


def test_a_registered_model_means_nothing_outside_the_service():
    with pytest.raises(InputError, match="only `uq serve`"):
        load_study(noted_study(0))


def test_a_fault_in_the_registry_is_found_at_the_start(tmp_path):
    file = tmp_path / "models.yaml"
    file.write_text("models:\n  a:\n    inputs: [x]\n    model: {python: 'a.py:f', outputs: [y]}\n")
    with pytest.raises(InputError, match=r"line 4: models\.a\.model\.python: 'a\.py' does not"):
        read_registry(file)
