"""Schemathesis: no request draws a server error, or an answer that the schema does not list."""

import os
import subprocess
import sys

from support.service import noted_study

CONFIGURATION = """\
[[operations]]
include-path-regex = "/(result|report|files|predict|surrogate|profile|cancel)"
parameters = {{ "path.id" = "{job}", "path.step" = "fit" }}

[[operations]]
include-path-regex = "^/jobs/.*/(study|estimates|answers|compare/[^/]*)$"
parameters = {{ "path.id" = "{job}", "path.other" = "{job}" }}

[[operations]]
include-operation-id = "get_job"
parameters = {{ "query.wait" = 0 }}

# Each of a form's many fields would cost several processes.
[[operations]]
include-operation-id = "draft_study"
phases.coverage.enabled = false

# It submits the studies that it is given, so it gets a quick one.
[[operations]]
include-operation-id = "get_example"
parameters = {{ "path.name" = "fleet_reliability" }}

# It would otherwise delete the jobs that it sees listed, which other tests share.
[[operations]]
include-method = "DELETE"
parameters = {{ "path.id" = "{spare}" }}
"""


def test_schemathesis(service, fitted, tmp_path):
    spare = service.submit(noted_study(40))
    service.wait(spare)
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.format(job=fitted, spare=spare))
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
    command += ["--header", f"Authorization: Bearer {service.token}", "--checks", "all"]
    command += ["--seed", "1", "--max-examples", "30", "--generation-database", "none"]
    command += ["--phases", "examples,coverage,fuzzing", "--request-timeout", "200"]
    # The schema cannot say which texts are valid studies, or which inputs a surrogate has.
    command += ["--exclude-checks", "positive_data_acceptance", "--no-color"]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"NO_PROXY": "*"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert " passed" in done.stdout
    for job in service.client.get("/jobs").json()["jobs"]:
        if not job["ended"]:
            service.client.post(f"/jobs/{job['id']}/cancel")
            service.wait(job["id"])
