"""A recording tells nothing of the machine that made it."""

import getpass
import re
import socket

import pytest
from released import archive

#: Routes start with a slash too.
_ALLOWED = (archive.ELSEWHERE, "/bin/sh", "/jobs/", "/examples/")
_PATH = re.compile(r"(?:(?<=file://)|(?<![\w./*}-]))/[\w.-]+/[\w./-]*|[A-Z]:\\\\?\w+")
_ADDRESS = re.compile(r"\b(?:https?|ftp|ssh|s3)://\S+|\w@[\w-]+\.\w+|\b\d{1,3}(?:\.\d{1,3}){3}\b")
#: A shorter name may well be one of the recording's own words.
_TELLING_LENGTH = 10


def traces(text):
    blobs = (bytes.fromhex(digits).decode("latin-1") for digits in re.findall(r"X'(\w+)'", text))
    text = "\n".join([text, *blobs])
    paths = [path for path in _PATH.findall(text) if not path.startswith(_ALLOWED)]
    addresses = [address for address in _ADDRESS.findall(text) if address != "127.0.0.1"]
    host, user = socket.gethostname(), getpass.getuser()
    names = [f'"{user}"', f"'{user}'", f"{user}@", *[host] * (len(host) >= _TELLING_LENGTH)]
    return paths + addresses + [name for name in names if name in text]


def test_it_is_all_text_with_no_path_address_or_name(release):
    for file in filter(lambda path: path.is_file(), release.rglob("*")):
        text = file.read_bytes().decode("utf-8")
        assert "\0" not in text, file
        assert traces(text) == [], file


@pytest.mark.parametrize(
    "text",
    [
        '{"folder": "/tmp/scratch/runs"}',
        "artifact_path: file:///home/someone/models",
        "--index-url https://packages.example/simple",
        f"INSERT INTO runs VALUES(X'{b'/var/scratch/solver'.hex()}');",
        f'{{"user": "{getpass.getuser()}"}}',
    ],
    ids=["path", "file address", "registry", "blob", "user"],
)
def test_a_trace_would_be_found(text):
    assert traces(text)
