"""The study's editor, in Chromium."""

import re

from playwright.sync_api import expect
from support.browser import assert_usable

MARKUP = "<img src=x onerror=alert(1)>"
STUDY = f"""\
name: {MARKUP}
steps:
  runs: {{method: table, file: runs.csv}}
  fit: {{method: quadratik, data: runs}}
"""


def test_pick_edit_run_and_open_the_report(page):
    page.goto("/#/study")
    expect(page.locator("#study")).not_to_have_value("")
    page.select_option("#example", "fleet_reliability")
    expect(page.locator("#example-files")).to_contain_text("synthetic_records.csv")
    edited = re.sub(r"(?m)^name: .*", "name: Edited in the browser", page.input_value("#study"))
    page.fill("#study", edited)
    page.reload()
    expect(page.locator("#example-files")).to_contain_text("synthetic_records.csv")
    assert_usable(page)
    page.get_by_role("button", name="Run").click()
    with page.context.expect_page() as opened:
        page.get_by_text("Open report").click()
    expect(opened.value.locator("body")).to_contain_text("Edited in the browser")


def test_a_fault_is_shown_at_its_line_and_text_stays_text(page):
    page.goto("/#/study")
    expect(page.locator("#study")).not_to_have_value("")
    page.fill("#study", STUDY)
    table = "x,y\n" + "".join(f"{x},{x * x}\n" for x in range(8))
    upload = {"name": "runs.csv", "mimeType": "text/csv", "buffer": table.encode()}
    page.set_input_files("input[type=file]", upload)
    expect(page.get_by_role("button", name="Remove")).to_be_visible()
    page.get_by_role("button", name="Check").click()
    expect(page.locator(".notice.bad:visible")).to_contain_text("Did you mean 'quadratic'")
    selected = "area => area.value.slice(area.selectionStart, area.selectionEnd)"
    assert page.locator("#study").evaluate(selected) == STUDY.splitlines()[3]
    page.fill("#study", STUDY.replace("quadratik", "quadratic"))
    page.get_by_role("button", name="Run").click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("#status")).to_have_text("finished")
    assert page.locator("img").count() == 0
