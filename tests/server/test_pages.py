"""The page at /, the report and the HTTP reference, in Chromium."""

import re

import pytest
from playwright.sync_api import expect
from support.browser import chromium
from support.service import noted_study

from uq_service.study.document import write_document

WAIT_MS = 90_000
MARKUP = "<img src=x onerror=alert(1)>"
STUDY = f"""\
name: {MARKUP}
steps:
  runs: {{method: table, file: runs.csv}}
  fit: {{method: quadratik, data: runs}}
"""

expect.set_options(timeout=WAIT_MS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser, service):
    """A tab that may ask nothing of any other host, and may raise no error or dialog."""
    faults = []
    context = browser.new_context(base_url=service.url)
    context.set_default_timeout(WAIT_MS)
    own = (service.url, "data:", "blob:")
    context.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield context.new_page()
    context.close()
    assert not faults


def sign_in(page, service):
    page.goto("/")
    page.fill("#token", "not-the-token")
    page.click("text=Sign in")
    expect(page.locator("#wrong-token")).to_be_visible()
    page.fill("#token", service.token)
    page.click("text=Sign in")
    expect(page.locator("#study")).not_to_have_value("")


def run(page):
    page.click("#run")
    expect(page.locator("#message")).to_contain_text("was submitted")
    expect(page.locator("#run")).to_be_enabled()
    return page.locator("#jobs > li").first


def test_pick_edit_run_and_open_the_report(page, service):
    sign_in(page, service)
    page.select_option("#example", "fleet_reliability")
    expect(page.locator("#example-files")).to_contain_text("synthetic_records.csv")
    edited = re.sub(r"(?m)^name: .*", "name: Edited in the browser", page.input_value("#study"))
    page.fill("#study", edited)
    page.reload()
    expect(page.locator("#example-files")).to_contain_text("synthetic_records.csv")
    job = run(page)
    expect(job.locator(".status")).to_have_text("finished")
    expect(job.locator(".answers dd").first).not_to_be_empty()
    with page.context.expect_page() as opened:
        job.get_by_text("Open report").click()
    report = opened.value
    expect(report.locator("body")).to_contain_text("Edited in the browser")
    report.wait_for_load_state()
    assert report.locator("img").first.evaluate("image => image.naturalWidth") > 0
    assert report.evaluate("window.origin") == "null"


def test_a_fault_is_shown_at_its_line_and_text_stays_text(page, service):
    sign_in(page, service)
    page.fill("#study", STUDY)
    table = "x,y\n" + "".join(f"{x},{x * x}\n" for x in range(8))
    upload = {"name": "runs.csv", "mimeType": "text/csv", "buffer": table.encode()}
    page.set_input_files("#files", upload)
    page.click("#check")
    expect(page.locator("#message")).to_contain_text("Did you mean 'quadratic'")
    selected = "area => area.value.slice(area.selectionStart, area.selectionEnd)"
    assert page.locator("#study").evaluate(selected) == STUDY.splitlines()[3]
    page.fill("#study", STUDY.replace("quadratik", "quadratic"))
    job = run(page)
    expect(job.locator(".name")).to_have_text(MARKUP)
    with page.expect_download() as download:
        job.get_by_text("fit/model.surrogate.json").click()
    assert download.value.suggested_filename == "model.surrogate.json"
    assert page.locator("img").count() == 0


def test_progress_and_cancelling(page, service):
    sign_in(page, service)
    (service.models / "gate-30").touch()
    page.fill("#study", write_document(noted_study(30, gate=1)))
    job = run(page)
    expect(job.locator(".doing")).to_contain_text("Step 1 of 1: runs")
    job.get_by_text("Cancel").click()
    expect(job.locator(".status")).to_have_text("cancelled")


def test_the_reference_works_offline(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/predict")).to_be_visible()
    page.locator(".opblock-summary-path", has_text="/health").click()
    page.click("text=Try it out")
    page.click("button.execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
