import pytest
from support.browser import chromium, window
from support.service import Service
from support.small_study import small_study

TOKEN = "a-token-for-the-tests"


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One job at a time, two waiting, and a token."""
    flags = ["--no-tracking", "--parallel", "off", "--max-jobs", 1, "--max-queue", 2]
    flags += ["--max-body-mb", 3, "--max-memory-mb", 700, "--allow-host", "uq.example.test"]
    with Service(tmp_path_factory.mktemp("service"), *flags, token=TOKEN) as running:
        yield running
    assert "Traceback" not in running.log()


@pytest.fixture(scope="session")
def fitted(service):
    """A finished job whose step `fit` is a quadratic of g = R - S."""
    steps = {
        "doe": {"method": "design", "size": 20},
        "fit": {"method": "quadratic", "data": "doe"},
    }
    job = service.submit(small_study(steps=steps))
    service.result(job)
    return job


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def new_tab(browser, service):
    with window(browser, service.url, service.token) as opener:
        yield opener


@pytest.fixture
def page(new_tab):
    """A tab that has signed in to `service`."""
    with new_tab() as opened:
        yield opened
