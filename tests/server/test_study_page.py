"""Writing a study on the page, in Chromium."""

from math import hypot

import pytest
from playwright.sync_api import expect
from scipy.stats import norm
from support.browser import assert_usable, tab_to

from uq_service.study import examples
from uq_service.study.document import parse_document

MARKUP = "<img src=x onerror=alert(1)>"
STUDY = f"""\
name: {MARKUP}
steps:
  runs: {{method: table, file: runs.csv}}
  fit: {{method: quadratik, data: runs}}
"""
ANNOTATED = """\
# Checked against drawing 12
name: strut
seed: 4
inputs:
  R: {distribution: normal,   mean: 4, std: 1}   # from the mill
  S: {distribution: normal,   mean: 2, std: 1}
model:
  formula: {g: R - S}
steps:
  doe: {method: design, size: 8}   # for a picture
  risk: {method: monte_carlo, event: g <= 0, size: 40000}
"""


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def box(within, name):
    return within.get_by_label(name, exact=True)


def input_row(page, name):
    return page.get_by_role("group", name=f"The input {name}", exact=True)


def upload(page, opener, name, content):
    with page.expect_file_chooser() as chooser:
        opener.click()
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": content})


def saved(page):
    with page.expect_download() as download:
        button(page, "Save").click()
    return download.value.suggested_filename, download.value.path().read_text(encoding="utf-8")


def is_valid(page):
    expect(page.locator(".view-study:not([aria-busy]) #verdict")).to_contain_text("is valid")


def answer(page, service):
    """The step `risk` of the job that the page has gone to."""
    expect(page.locator("#status")).to_have_text("finished")
    return service.result(page.url.rpartition("/")[2])["steps"]["risk"]


def assert_near(risk, exact):
    low, high = risk["interval"]
    assert high - low < 0.5 * exact
    assert risk["probability"] == pytest.approx(exact, abs=high - low)


def test_from_an_empty_form_to_the_probability_by_keyboard(page, service):
    def press(target):
        tab_to(page, target)
        page.keyboard.press("Enter")

    def enter(target, text):
        tab_to(page, target)
        page.keyboard.type(text)

    page.goto("/#/study")
    is_valid(page)
    expect(page.get_by_text("This is an example")).to_be_visible()
    press(button(page, "start from an empty form"))
    expect(box(page, "Study's name")).to_be_focused()
    page.keyboard.type("no")
    enter(box(page, "Name"), "R")
    enter(box(page, "Mean"), "7,5")
    enter(box(page, "Standard deviation"), "1")
    expect(page.get_by_role("img", name="95% from 5.54 to 9.46")).to_be_visible()
    press(button(page, "Add an input"))
    page.keyboard.type("S")
    load = input_row(page, "S")
    # On the way to its last letter, this name passes through another distribution's.
    enter(box(load, "Distribution"), "Gumbel")
    expect(box(load, "Distribution")).to_have_value("gumbel")
    page.keyboard.press("Home")
    page.keyboard.press("ArrowDown")
    tab_to(page, box(load, "Given by"))
    page.keyboard.press("ArrowDown")
    enter(box(load, "Mean"), "4")
    enter(box(load, "Coefficient of variation"), "25%")
    press(button(page, "Add a correlation"))
    page.keyboard.type("R")
    enter(box(page, "And"), "S")
    enter(box(page, "Correlation"), "-0,5")
    enter(box(page, "Kind"), "L")
    enter(box(page, "Output"), "margin")
    enter(box(page, "Formula"), "R - Z")
    enter(box(page, "It fails when"), "m")
    enter(box(page, "Comparison"), "is b")
    enter(box(page, "Limit"), "0")
    enter(box(page, "Required probability"), "5%")
    enter(box(page, "Precision"), "10%")
    press(button(page, "Run"))
    expect(box(page, "Formula")).to_be_focused()
    expect(box(page, "Formula")).to_have_accessible_description(
        "Unknown name 'Z'. Choose from: R, S, margin."
    )
    expect(page.locator("#verdict")).to_contain_text("Output 1, Formula: Unknown name")
    assert_usable(page)
    page.keyboard.press("End")
    page.keyboard.press("Backspace")
    page.keyboard.type("S")
    press(button(page, "Run"))
    risk = answer(page, service)
    assert_near(risk, norm.cdf(-3.5 / 3**0.5))
    assert risk["verdict"] == "met"
    expect(page.locator("h1")).to_have_text("no")


def test_open_change_save_and_open_again_loses_nothing(page, service):
    page.goto("/#/study")
    upload(
        page, button(page, "Open"), "strut.yaml", ANNOTATED.replace("\n", "\r\n").encode("utf-16")
    )
    expect(page.get_by_text("Not in the form")).to_contain_text("the step doe")
    box(input_row(page, "R"), "Mean").fill("5,5")
    button(page, "Study file").click()
    expected = ANNOTATED.replace("mean: 4,", "mean: 5.5,")
    expect(page.locator("#study")).to_have_value(expected)
    page.fill("#study", expected := expected.replace("mean: 2,", "mean: 3,") + "# typed\n")
    button(page, "Form").click()
    expect(box(input_row(page, "S"), "Mean")).to_have_value("3")
    box(page, "Limit").fill("0,5")
    page.get_by_role("link", name="Jobs", exact=True).click()
    page.go_back()
    page.reload()
    expect(box(page, "Limit")).to_have_value("0,5")
    button(page, "Clear").click()
    button(page.get_by_role("dialog"), "Cancel").click()
    name, text = saved(page)
    assert (name, text) == ("strut.yaml", expected.replace("g <= 0", "g <= 0.5"))

    button(page, "Clear").click()
    expect(box(page, "Limit")).to_have_value("")
    upload(page, button(page, "Open"), name, text.encode())
    expect(box(page, "Limit")).to_have_value("0.5")
    assert saved(page) == (name, text)
    button(page, "Run").click()
    assert_near(answer(page, service), norm.cdf(-2 / hypot(1, 1)))


def test_a_fitted_input_keeps_its_file_through_a_reload_and_a_rerun(page, service):
    page.goto("/#/study")
    row = input_row(page, "strength")
    box(row, "Distribution").select_option(label="Fitted to measurements")
    table = b"coupon;fy\n" + b"".join(b"%d;%d,5\n" % (n, 300 + 10 * n) for n in range(1, 10))
    upload(page, button(row, "Choose a file"), "coupons.csv", table)
    expect(box(row, "Column")).to_have_attribute("aria-invalid", "true")
    box(row, "Column").select_option("fy")
    box(row, "Family").select_option("normal")
    expect(row).to_contain_text("Mean 350.5, std 25.82")
    # Looking at another distribution neither sends the file nor forgets it.
    box(row, "Distribution").select_option("lognormal")
    expect(row).to_contain_text("Mean 355")
    is_valid(page)
    box(row, "Distribution").select_option("fit")
    expect(box(row, "Family")).to_have_value("normal")
    expect(row).to_contain_text("Mean 350.5")
    page.reload()
    expect(row).to_contain_text("Mean 350.5")
    box(input_row(page, "load"), "Distribution").select_option(label="Fixed value")
    box(input_row(page, "load"), "Value").fill("48")
    button(page, "Run").click()
    assert_near(answer(page, service), norm.cdf(300, 350.5, 25.82))

    page.goto(f"/#/study/job/{page.url.rpartition('/')[2]}")
    expect(button(page, "Remove coupons.csv")).to_be_visible()
    expect(row).to_contain_text("Mean 350.5")
    is_valid(page)


def test_a_registered_model_fills_in_its_inputs_and_outputs(page, service):
    page.goto("/#/study")
    model = page.get_by_role("combobox", name="Model")
    model.select_option(label="graded")
    expect(input_row(page, "alloy")).to_contain_text("steel 50%, no 50%")
    expect(box(page, "It fails when")).to_have_value("y")
    expect(box(page, "Budget")).to_have_value("")
    box(page, "Limit").fill("1,5")
    model.select_option("formula")
    expect(box(page, "Formula")).to_have_value("1000 * load / area")
    model.select_option(label="graded")
    button(page, "Run").click()
    x = input_row(page, "x")
    expect(box(x, "Value")).to_have_accessible_description("The model needs a value for this.")
    box(x, "Distribution").select_option("uniform")
    box(x, "Lowest").fill("0")
    box(x, "Highest").fill("2")
    box(page, "Budget").fill("40")
    assert parse_document(saved(page)[1]).data["inputs"] == {
        "x": {"distribution": "uniform", "low": 0, "high": 2},
        "alloy": {"distribution": "categorical", "values": ["steel", "no"]},
    }
    button(page, "Run").click()
    risk = answer(page, service)
    assert risk["model_calls"] <= 40
    assert risk["probability"] == pytest.approx((0.25 + 0.625) / 2, abs=0.05)


def test_opening_a_study_adds_no_category_that_it_left_out(page):
    study = ANNOTATED.partition("inputs:")[0] + (
        "inputs: {x: {distribution: uniform, low: 0, high: 2}}\n"
        "model: {registered: graded}\n"
        "steps: {risk: {method: monte_carlo, event: y > 1, size: 40}}\n"
    )
    page.goto("/#/study")
    upload(page, button(page, "Open"), "graded.yaml", study.encode())
    expect(input_row(page, "alloy")).to_contain_text("Left empty")
    assert saved(page)[1] == study


def test_a_name_that_is_taken_for_a_moment_does_not_take_the_others_limit(page):
    page.goto("/#/study")
    limited = box(page, "It fails when")
    limited.select_option("load")
    for row, name, expected in [(2, "load", "load"), (2, "section", "load"), (1, "pull", "pull")]:
        box(page, "Name").nth(row).fill(name)
        page.keyboard.press("Tab")
        expect(limited).to_have_value(expected)


def test_an_example_is_edited_as_text_and_run(page):
    page.goto("/#/study/example/coupon_tests")
    expect(input_row(page, "load")).to_contain_text("from 40 values")
    for kind in ("empirical", "weibull", "fit"):
        box(input_row(page, "strength"), "Distribution").select_option(kind)
    assert saved(page)[1] == (examples.FOLDER / "coupon_tests.yaml").read_text(encoding="utf-8")
    page.select_option("#example", "worn_engine")
    expect(page.get_by_text("edited as text only")).to_contain_text("anchor")
    button(page, "Form").click()
    expect(button(page, "Study file")).to_have_attribute("aria-pressed", "true")
    page.select_option("#example", "fleet_reliability")
    expect(page.locator("#example-files")).to_contain_text("synthetic_records.csv")
    page.fill("#study", page.input_value("#study").replace("name: ", "name: Edited ", 1))
    page.reload()
    expect(page.locator("#example-files")).to_contain_text("synthetic_records.csv")
    assert_usable(page)
    button(page, "Run").click()
    expect(page.locator("h1")).to_contain_text("Edited")
    expect(page.locator("#status")).to_have_text("finished")


def test_a_fault_is_shown_at_its_line_and_text_stays_text(page):
    page.goto("/#/study")
    box(input_row(page, "load"), "Unit").fill(MARKUP)
    expect(input_row(page, "load")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    button(page, "Study file").click()
    page.fill("#study", STUDY)
    table = "x,y\n" + "".join(f"{x},{x * x}\n" for x in range(8))
    upload(page, button(page, "Add data files"), "runs.csv", table.encode())
    expect(button(page, "Remove runs.csv")).to_be_visible()
    button(page, "Check").click()
    expect(page.locator("#study")).to_be_focused()
    expect(page.locator("#verdict")).to_contain_text("Did you mean 'quadratic'")
    selected = "area => area.value.slice(area.selectionStart, area.selectionEnd)"
    assert page.locator("#study").evaluate(selected) == STUDY.splitlines()[3]
    page.fill("#study", STUDY.replace("quadratik", "quadratic"))
    is_valid(page)
