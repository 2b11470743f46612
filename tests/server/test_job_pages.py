"""The start page, the list of jobs, a job's page and a comparison, by keyboard alone."""

import re

import pytest
from playwright.sync_api import expect
from scipy.stats import binomtest
from support.browser import assert_usable, tab_to
from support.service import noted_study
from support.small_study import small_study

MARKUP = "<img src=x onerror=alert(1)>" + "W" * 60
#: The calls, estimates and interval ends that the chart draws.
DRAWN = """canvas => Chart.getChart(canvas).data.datasets.slice(0, 3)
  .map(({data}) => Object.fromEntries(data.map(({x, y}) => [x, y])))"""


def press(page, role, name, key="Enter"):
    tab_to(page, page.get_by_role(role, name=name, exact=isinstance(name, str)).first)
    page.keyboard.press(key)


def test_an_estimate_narrows_outlives_a_reload_and_ends_at_the_answer(page, service):
    (service.models / "gate-60").touch()
    risk = {"method": "monte_carlo", "event": "y > 1", "size": 40}
    job = service.submit(noted_study(60, gate=10) | {"steps": {"risk": risk}})
    try:
        page.goto("/")
        press(page, "link", "noted-60")
        expect(page.locator("#estimate")).to_contain_text("after 10 calls")
        page.reload()
        expect(page.locator("#estimate")).to_contain_text("after 10 calls")
        expect(page.locator("#progress")).to_contain_text("Step 1 of 1: risk")
        expect(page.locator("#progress")).to_contain_text("10 of about 40")
        assert_usable(page)
    finally:
        service.release(60)
    expect(page.locator("#status")).to_have_text("finished")
    expect(page.locator("#estimate")).to_contain_text("after 40 calls")
    estimates, lows, highs = page.locator("canvas").evaluate(DRAWN)
    hits = [float(x) > 0.5 for x in service.calls(60)]
    for calls in (10, 40):
        exact = binomtest(sum(hits[:calls]), calls)
        drawn = [each[str(calls)] for each in (estimates, lows, highs)]
        assert drawn == pytest.approx([exact.statistic, *exact.proportion_ci()])

    (answer,) = service.client.get(f"/jobs/{job}/answers").json()["answers"]
    expect(page.locator("#answers .value")).to_have_text(answer["value"])
    assert float(answer["value"]) == pytest.approx(sum(hits) / 40)
    assert_usable(page)
    with page.context.expect_page() as opened:
        press(page, "link", "Open report")
    report = opened.value
    expect(report.locator("body")).to_contain_text(answer["detail"])
    report.wait_for_load_state()
    assert report.locator("img").first.evaluate("image => image.naturalWidth") > 0
    assert report.evaluate("window.origin") == "null"


def test_a_job_is_cancelled_and_then_deleted(page, service):
    job, _ = service.hold(61)
    page.goto(f"/#/jobs/{job}")
    expect(page.locator("#progress")).to_contain_text("1 of about 4")
    page.context.set_offline(True)
    expect(page.locator("#offline")).to_be_visible()
    page.context.set_offline(False)
    press(page, "button", "Cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    expect(page.get_by_text("This run did not finish")).to_be_visible()
    press(page, "button", "Delete")
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Delete")).to_be_focused()
    assert service.job(job)["status"] == "cancelled"
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("dialog").get_by_role("button", name="Delete"))
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Jobs")
    assert service.client.get(f"/jobs/{job}").status_code == 404
    page.goto(f"/#/jobs/{job}")
    expect(page.get_by_role("alert")).to_contain_text("There is no such job")


def test_a_job_that_has_not_reached_its_first_step_says_what_it_does(page, service, fitted):
    starting = service.job(fitted) | {"status": "running", "ended": None, "links": None}
    page.route(f"**/jobs/{fitted}", lambda route: route.fulfill(json=starting))
    page.goto(f"/#/jobs/{fitted}")
    expect(page.locator("#progress")).to_contain_text("Reading the study and its files")
    expect(page.locator("progress:indeterminate")).to_be_visible()


def test_a_fit_leads_to_its_surrogate_and_its_files(page, fitted):
    page.goto(f"/#/jobs/{fitted}")
    explore = page.get_by_role("link", name="Explore fit")
    expect(explore).to_have_attribute("href", f"#/jobs/{fitted}/explore/fit")
    tab_to(page, page.locator("summary", has_text="files"))
    page.keyboard.press("Enter")
    with page.expect_download() as download:
        press(page, "link", "steps/fit/model.surrogate.json")
    assert download.value.suggested_filename == "model.surrogate.json"
    assert_usable(page)


def test_a_job_is_changed_rerun_and_compared_with_what_it_was(page, service):
    study = small_study(steps={"risk": {"method": "form", "event": "fails"}})
    earlier = service.wait(service.submit(study))["id"]
    page.goto(f"/#/jobs/{earlier}")
    press(page, "link", "Change and rerun")
    tab_to(page, page.get_by_label("Mean", exact=True).first)
    page.keyboard.type("5")
    press(page, "button", "Run")
    press(page, "link", "Compare with the earlier job")
    expect(page.locator("#settings td")).to_have_text(["inputs.R.mean", "4", "5"])
    # FORM is exact here: the margin's mean is 2 or 3, and its variance 2.
    row = page.locator("#results tr", has_text="risk.probability").first
    expect(row.locator("td")).to_have_text(["risk.probability", "0.07865", "0.01695"])


def test_a_table_is_refitted_from_its_job_with_the_choices_made(page):
    table = "x,y,z\n" + "".join(f"{x},{x * x},{3 * x}\n" for x in range(1, 9))
    page.goto("/#/table")
    upload = {"name": "runs.csv", "mimeType": "text/csv", "buffer": table.encode()}
    page.set_input_files("input[type=file]", upload)
    page.get_by_label("y: ignore").check()
    page.get_by_text("Change how it is fitted").click()
    page.get_by_label("Method").select_option("quadratic")
    press(page, "button", "Fit")
    press(page, "link", "Open the job")
    expect(page.locator("#answers")).to_contain_text("z: fitted to 8 runs")
    page.reload()
    press(page, "link", "Change and rerun")
    expect(page.get_by_label("y: ignore")).to_be_checked()
    expect(page.get_by_label("Method")).to_have_value("quadratic")
    page.get_by_label("y: output").check()
    press(page, "button", "Fit")
    press(page, "link", "Open the job")
    press(page, "link", "Compare with the earlier job")
    expect(page.get_by_label("Job B")).to_contain_text("y: fitted to 8 runs")
    expect(page.get_by_label("Job A")).not_to_contain_text("y: fitted")


def test_two_jobs_are_ticked_and_compared_and_one_is_deleted_from_the_list(page, service):
    def submit(mean):
        study = small_study(name=MARKUP, steps={"risk": {"method": "form", "event": "fails"}})
        study["inputs"]["R"]["mean"] = mean
        return service.wait(service.submit(study))["id"]

    first, second = submit(4), submit(5)
    page.goto("/")
    expect(page.get_by_role("link", name=MARKUP, exact=True)).to_have_count(2)
    assert_usable(page)
    press(page, "link", "Jobs")
    for place in (0, 1):
        tab_to(page, page.get_by_role("checkbox").nth(place))
        page.keyboard.press("Space")
    assert_usable(page)
    press(page, "button", "Compare")
    expect(page).to_have_url(re.compile(f"#/compare/{first}/{second}$"))
    expect(page.locator("#answers .value")).to_have_count(2)
    assert_usable(page)
    assert page.locator("img").count() == 0

    page.go_back()
    press(page, "button", re.compile("^Delete <img"))
    page.get_by_role("dialog").get_by_role("button", name="Delete").press("Enter")
    expect(page.get_by_role("link", name=MARKUP, exact=True)).to_have_count(1)
    assert [service.client.get(f"/jobs/{j}").status_code for j in (first, second)] == [200, 404]
