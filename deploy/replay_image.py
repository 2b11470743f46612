"""Follows a Dockerfile with chroot and namespaces in place of a container engine.

A `debian:SUITE-slim` base is made by mmdebstrap. An instruction that is not understood is an
error, so the replay cannot drift from the Dockerfile.
"""

import json
import os
import re
import shlex
import shutil
import ssl
import subprocess
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath
from string import Template

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
#: How this machine reaches its package registries; for the build only.
NETWORK_FILES = ("/etc/resolv.conf", "/etc/hosts")
NETWORK_VARIABLES = re.compile(r"(https?|no)_proxy|PIP_INDEX_URL|UV_DEFAULT_INDEX", re.IGNORECASE)


@dataclass
class Image:
    root: Path
    environment: dict = field(default_factory=lambda: {"PATH": PATH})
    user: str = "0:0"
    workdir: str = "/"
    entrypoint: tuple = ()
    volumes: tuple = ()

    def inside(self, path):
        return self.root / str(PurePosixPath(self.workdir, path)).lstrip("/")

    def command(self, arguments, *, environment=(), mounts=(), read_only=True):
        """What to run, so that `arguments` are process 1 of a container of this image."""
        root = str(self.root)
        steps = [
            ["mount", "--bind", root, root],
            ["mount", "-t", "proc", "proc", f"{root}/proc"],
            ["mount", "--rbind", "/dev", f"{root}/dev"],
            ["mount", "-t", "tmpfs", "-o", "noexec", "tmpfs", f"{root}/dev/shm"],
            [
                "mount",
                "-t",
                "tmpfs",
                "-o",
                "noexec" if read_only else "exec",
                "tmpfs",
                f"{root}/tmp",
            ],
        ]
        for source, target, mode in mounts:
            place = self.inside(target)
            if Path(source).is_dir():
                steps.append(["mkdir", "-p", place])
            elif not place.exists():
                steps.append(["touch", place])
            steps.append(["mount", "--bind", "-o", mode, source, place])
        if read_only:
            steps.append(["mount", "-o", "remount,bind,ro", root])
        variables = [f"{k}={v}" for k, v in (self.environment | dict(environment)).items()]
        user = ["chroot", f"--userspec={self.user}", "--groups=", root]
        steps.append(["exec", *user, "env", "-i", "-C", self.workdir, *variables, *arguments])
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        return ["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", script]


def instructions(dockerfile):
    lines = [line for line in dockerfile.read_text().splitlines() if not line.startswith("#")]
    joined = "\n".join(lines).replace("\\\n", "")
    return [tuple(line.split(maxsplit=1)) for line in joined.splitlines() if line.strip()]


def is_ignored(path, patterns):
    """As in .dockerignore: the last pattern that matches the path or a folder of it decides."""
    ignored = False
    for pattern in patterns:
        name = pattern.removeprefix("!")
        parts = path.parts if name.startswith("**/") else path.parts[:1]
        if any(fnmatch(part, name.removeprefix("**/")) for part in parts):
            ignored = not pattern.startswith("!")
    return ignored


def copy_context(project, target):
    patterns = (project / ".dockerignore").read_text().split()

    def ignored(folder, names):
        return [n for n in names if is_ignored(Path(folder, n).relative_to(project), patterns)]

    shutil.copytree(project, target, ignore=ignored)


def build(project, folder):
    """The last stage's image, built under `folder`."""
    context = folder / "context"
    copy_context(project, context)
    stages = {}
    for number, (word, rest) in enumerate(instructions(project / "Dockerfile")):
        print(f"> {word} {' '.join(rest.split())}", flush=True)
        if word == "FROM":
            base, _, name = rest.partition(" AS ")
            image = stages[name] = _stage(base, stages, folder / f"stage-{number}")
            arguments = {}
        elif word in ("ARG", "ENV"):
            known = arguments | image.environment
            pairs = (pair.split("=", 1) for pair in shlex.split(rest))
            values = {name: Template(value).substitute(known) for name, value in pairs}
            (arguments if word == "ARG" else image.environment).update(values)
        elif word == "RUN":
            _run(image, rest, arguments)
        elif word == "COPY":
            *sources, target = shlex.split(rest)
            origin = context
            if sources[0].startswith("--from="):
                origin = stages[sources.pop(0).removeprefix("--from=")].root
            for source in (origin / name.lstrip("/") for name in sources):
                _copy(f"{source}/." if source.is_dir() else source, image.inside(target))
        elif word == "WORKDIR":
            image.inside(rest).mkdir(parents=True, exist_ok=True)
            image.workdir = rest
        elif word == "USER":
            image.user = rest
        elif word == "VOLUME":
            image.volumes += (rest,)
        elif word == "ENTRYPOINT":
            image.entrypoint = tuple(json.loads(rest))
        elif word not in ("CMD", "EXPOSE"):
            raise SystemExit(f"the replay does not know {word}")
    return image


def _copy(source, target):
    subprocess.run(["cp", "-a", source, target], check=True)


def _stage(base, stages, root):
    if base in stages:
        _copy(stages[base].root, root)
        return replace(stages[base], root=root, environment=dict(stages[base].environment))
    if not (found := re.fullmatch(r"debian:(\w+)-slim", base)):
        raise SystemExit(f"the replay cannot make the base image {base}")
    options = ["--quiet", "--variant=minbase", "--mode=root"]
    subprocess.run(["unshare", "--mount", "mmdebstrap", *options, found[1], root], check=True)
    return Image(root)


def _run(image, script, arguments):
    environment = arguments | {
        k: v for k, v in os.environ.items() if NETWORK_VARIABLES.fullmatch(k)
    }
    mounts = [(file, file, "ro") for file in NETWORK_FILES]
    if certificates := ssl.get_default_verify_paths().cafile:
        mounts.append((certificates, "/tmp/certificates", "ro"))
        environment |= dict.fromkeys(["SSL_CERT_FILE", "PIP_CERT"], "/tmp/certificates")
    options = {"environment": environment, "mounts": mounts, "read_only": False}
    subprocess.run(image.command(["sh", "-c", script], **options), check=True)
