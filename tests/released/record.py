"""Have a release write its workspace and its public interface into `releases/VERSION`.

Run it once, on the released commit, and never edit what it wrote:

    cd tests && ../.venv/bin/python -m released.record

To record code that is unpacked elsewhere, put its folder in PYTHONPATH.
"""

import json
import os
import shutil
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from released import archive
from released.interface.listing import write_listing
from released.interface.parts import PARTS
from released.interface.schemas import routes
from released.running import calls, command, printed, run, service, surrogate_file
from support.service import until

import uq_service

SURROGATES = ("quadratic", "gp", "pce", "best")


def store_runs(project):
    command(project, "init", "engine_fleet")
    shutil.move(project / "engine_fleet" / "engine.yaml", project / "methods")
    (project / "engine_fleet").rmdir()
    (project / "engine_fleet.yaml").unlink()
    run(project, "run", "python.yaml")
    run(project, "run", "command.yaml")
    command(project, "run", "fits.yaml", "--parallel", "off")
    for description in project.glob("workspace/mlflow-artifacts/**/MLmodel"):
        (file,) = description.parent.rglob("*.surrogate.json")
        if file.read_bytes() == surrogate_file(project, "gp").read_bytes():
            shutil.copytree(description.parent, project / "logged-gp", dirs_exist_ok=True)


def store_jobs(project):
    """One job ends; the server is stopped in the middle of another."""
    os.environ.update(CALLS=str(project / "calls"), HOLD="1")
    with service(project) as server:
        job = server.submit((project / "job.yaml").read_text(), key="first")
        result = server.result(job)
        unfinished = server.submit((project / "unfinished-job.yaml").read_text())
        until(lambda: "13.0 2.0" in calls(project))
        answers = {
            "models": server.client.get("/models").json(),
            "job": server.job(job),
            "result": result,
            "unfinished": unfinished,
        }
        listing = routes(server.client.get("/openapi.json").json())
    del os.environ["HOLD"]
    shutil.rmtree(server.models)
    (project / "server.log").unlink()
    return answers, listing


def read_back(project):
    models = printed(project, "store", "list")["models"]
    return {
        "store": models,
        "exports": {
            model["id"]: command(project, "store", "export", model["id"]).splitlines()
            for model in models
        },
        "predictions": {
            kind: printed(project, "predict", surrogate_file(project, kind), "points.csv")["rows"]
            for kind in SURROGATES
        },
    }


def record(project, target):
    shutil.copytree(Path(__file__).parent / "project", project)
    store_runs(project)
    served, route_listing = store_jobs(project)
    (project / "calls").unlink()
    archive.pack(project, target / "project")
    answers = read_back(project) | {"service": served}
    (target / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")

    listings = {"routes": route_listing} | {name: part(project) for name, part in PARTS.items()}
    (target / "interface").mkdir()
    for name, listing in listings.items():
        write_listing(listing, target / "interface" / f"{name}.txt")
    archive.disguise(project, target)


def main():
    code = Path(uq_service.__file__).parents[1]
    version = tomllib.loads((code / "pyproject.toml").read_text())["project"]["version"]
    target = archive.FOLDER / version
    if target.exists():
        raise SystemExit(f"{version} is already recorded. Raise the version in pyproject.toml.")
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        record(scratch / "project", scratch / version)
        shutil.copytree(scratch / version, target)
    print(f"Recorded the code in {code} as {target}.")


if __name__ == "__main__":
    main()
