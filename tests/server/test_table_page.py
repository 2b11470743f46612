"""Fitting a table and exploring its surrogate, in a browser. The tables are exact polynomials."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from support.browser import assert_usable, tab_to
from support.workbooks import workbook

import surrogates

HOSTILE = "<img src=x onerror=alert(1)>"
#: lift = speed² + 0.5, and 10 more for steel.
ROWS = [
    (v + 0.5, alloy, (v + 0.5) ** 2 + 0.5 + 10 * k)
    for k, alloy in enumerate(["brass", "steel"])
    for v in range(9)
]
EXPORT = "run;speed (m/s);alloy;lift (N);drag (N)\r\n" + "".join(
    f"{n};{v};{alloy};{lift};{3 * v}\r\n".replace(".", ",")
    for n, (v, alloy, lift) in enumerate(ROWS, 1)
)


def choose(page, content, name="runs.csv"):
    page.goto("/#/table")
    content = content.encode() if isinstance(content, str) else content
    page.set_input_files("input[type=file]", {"name": name, "mimeType": "", "buffer": content})


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def fact(page, term):
    return page.locator(".facts div", has=page.get_by_text(term, exact=True)).locator("dd")


def curve(page, name):
    """The points of the line in an input's chart."""
    expect(page.locator("#prediction")).not_to_have_attribute("aria-busy", "true")
    chart = page.get_by_role("img", name=re.compile(f" along {name}:"))
    return chart.evaluate("canvas => Chart.getChart(canvas).data.datasets[0].data")


def fitted_to(service, table):
    steps = {"runs": {"method": "table", "file": "runs.csv"}}
    steps["my fit"] = {"method": "quadratic", "data": "runs", "degree": 1}
    job = service.submit({"steps": steps}, files={"runs.csv": table})
    service.result(job)
    return f"/#/jobs/{job}/explore/my%20fit"


def test_a_table_is_fitted_and_explored_by_keyboard_alone(page, tmp_path):
    (file := tmp_path / "wing: 2.csv").write_text(
        EXPORT + "19;9,5;steel;#N/A;#N/A\r\n20;9,5;brass;;\r\n"
    )
    press = page.keyboard.press
    page.on("filechooser", lambda chooser: chooser.set_files(file))
    page.goto("/#/table")
    tab_to(page, button(page, "Choose a table"))
    press("Enter")
    expect(fact(page, "Separator")).to_have_text("Semicolon")
    expect(fact(page, "Decimal mark")).to_have_text("Comma")
    expect(fact(page, "Runs")).to_have_text("18 kept, 2 dropped for want of a result")
    expect(page.get_by_role("row", name="run Numbers")).to_contain_text("It counts the runs.")
    expect(page.locator("#plan")).to_have_text("Predict drag from speed and alloy.")

    tab_to(page, page.get_by_label("lift: ignore"))
    press("ArrowLeft")
    expect(page.locator("#plan")).to_have_text("Predict lift and drag from speed and alloy.")
    tab_to(page, page.get_by_text("Change how it is fitted"))
    press("Enter")
    tab_to(page, page.get_by_label("Method"))
    press("End")
    tab_to(page, button(page, "Fit"))
    press("Enter")
    expect(page.locator("#account")).to_contain_text("Checked on 18 runs")
    expect(page.get_by_role("list", name="Warnings")).to_contain_text("2 of the 20 runs")
    expect(page.get_by_role("heading", name="How well it fits")).to_be_focused()
    assert_usable(page)

    tab_to(page, page.get_by_role("link", name="Explore the surrogate"))
    press("Enter")
    tab_to(page, page.get_by_role("textbox", name="speed (m/s)"))
    page.keyboard.type("3")
    tab_to(page, page.get_by_label("alloy", exact=True))
    press("End")
    expect(page.locator("#value")).to_have_text("19.5")
    expect(page.locator("#standing")).to_have_text("Within the range of the data")
    line = curve(page, "speed")
    assert [at["y"] for at in line] == pytest.approx([at["x"] ** 2 + 10.5 for at in line])
    assert [at["y"] for at in curve(page, "alloy")] == pytest.approx([9.5, 19.5])

    # The slider ends 30% of the range above 8.5.
    press("Shift+Tab")
    press("End")
    expect(page.locator("#value")).to_have_text(f"{10.9**2 + 10.5:.2f}")
    expect(page.locator("#standing")).to_contain_text("Far outside the data speed is above")
    press("PageDown")
    expect(page.locator("#standing")).to_contain_text("Outside the data speed is above")
    assert_usable(page)

    page.go_back()
    expect(page.locator("#plan")).to_have_text("Predict lift and drag from speed and alloy.")
    page.go_forward()
    page.reload()
    tab_to(page, page.get_by_role("link", name="Download the surrogate"))
    with page.expect_download() as download:
        press("Enter")
    assert surrogates.load(download.value.path()).predict([[2, 1]])[0] == pytest.approx([14.5, 6])


def test_the_reader_asks_and_is_answered(page):
    rows = [["x", "y"], *([x, f"{x},250"] for x in range(1, 15)), [15, -999], [16, -999]]
    choose(page, workbook(Cold=[["x", "y"], [1, 5], [2, 6]], Hot=rows), "tests.xlsx")
    button(page, "Hot").click()
    expect(fact(page, "Sheet")).to_have_text("Hot (one of 2)")
    button(page, "Fit").click()
    expect(page.get_by_text("cannot be fitted as it is read now")).to_be_visible()
    button(page, "Decimal comma: 1.250").click()
    button(page, "code of a failed run -999").click()
    expect(fact(page, "Runs")).to_have_text("14 kept, 2 dropped for want of a result")
    expect(page.get_by_role("table", name="The first rows")).to_contain_text("1.25")
    page.get_by_text("Change how it is read").click()
    page.get_by_label("Code of a failed run").clear()
    page.keyboard.type("2,25\n")
    expect(fact(page, "Runs")).to_have_text("15 kept, 1 dropped for want of a result")


def test_a_file_with_no_header_is_given_names(page):
    choose(page, "".join(f"{x} {x * x + 0.5}\n" for x in range(5)))
    expect(fact(page, "Names")).to_have_text("None in the file")
    button(page, "column names").click()
    page.keyboard.type("load (kN), sag\n")
    expect(page.locator("#plan")).to_have_text("Predict sag from load.")
    page.get_by_label("sag: ignore").check()
    button(page, "Fit").click()
    expect(page.locator("#choosing .notice")).to_have_text("Choose at least one output.")


def test_where_the_reader_cannot_choose_the_user_does(page):
    choose(page, "x,y,z\n0.5,1,2\n1.5,,\n2.5,3,7\n")
    expect(page.locator("#obstacle")).to_contain_text("Choose the roles below")
    page.get_by_label("z: output").check()
    page.get_by_label("y: output").check()
    expect(page.locator("#plan")).to_have_text("Predict y and z from x.")
    page.get_by_text("Change how it is fitted").click()
    page.get_by_label("Method").select_option("pce")
    button(page, "Fit").click()
    expect(page.locator("#fit .notice.bad")).to_have_text(
        re.compile("^1 of the 3 runs .* at least 3")
    )


def test_names_units_and_labels_stay_text(page):
    table = f"{HOSTILE},__proto__,kind,y [<b>N</b>]\n" + "".join(
        f"{x / 2},{x * x % 7},{HOSTILE if x % 2 else '<i>b'},{x}.5\n" for x in range(16)
    )
    choose(page, table, f"{HOSTILE}.csv")
    expect(page.locator("#plan")).to_contain_text(f"from {HOSTILE}, __proto__ and kind")
    page.get_by_text("Change how it is fitted").click()
    page.get_by_label("Method").select_option("quadratic")
    button(page, "Fit").click()
    expect(page.locator("#account")).to_contain_text("<b>N</b>")
    expect(page.locator("#view :is(img, b, i)")).to_have_count(0)
    page.get_by_role("link", name="Explore the surrogate").click()
    page.get_by_label("kind", exact=True).select_option(HOSTILE)
    page.get_by_role("textbox", name="img_src").fill("2")
    expect(page.locator("#prediction")).to_contain_text("y 4.5 <b>N</b>")
    assert len(curve(page, "__proto__")) > 50
    expect(page.locator("#view :is(img, b, i)")).to_have_count(0)


def test_a_waiting_fit_is_marked_when_the_choices_change_and_is_cancelled(page, service):
    held, _ = service.hold(71)
    try:
        choose(page, EXPORT)
        button(page, "Fit").click()
        expect(page.locator("#fit")).to_contain_text("Waiting for other jobs")
        earlier = page.get_by_text("the fit of your earlier choices")
        expect(earlier).to_be_hidden()
        page.get_by_label("lift: output").check()
        expect(earlier).to_be_visible()
        page.get_by_role("link", name="Jobs", exact=True).click()
        page.go_back()
        expect(earlier).to_be_visible()
        button(page, "Cancel").click()
        expect(page.get_by_role("heading", name="The fit was cancelled")).to_be_focused()
    finally:
        service.release(71)
        service.wait(held)


def test_the_last_move_wins_and_a_failure_leaves_no_number(page, fitted):
    """g = R - S."""
    page.goto(f"/#/jobs/{fitted}/explore/fit")
    page.get_by_role("textbox", name="S").fill("2")
    curve(page, "R")
    held = []
    page.route("**/profile", lambda route: held.append(route))
    for value in "345":
        page.get_by_role("textbox", name="R").fill(value)
    assert [route.request.post_data_json["point"]["R"] for route in held] == [3]
    with page.expect_request("**/profile"):
        held[0].continue_()
    expect(page.locator("#value")).to_have_text("1")
    held[1].continue_()
    expect(page.locator("#value")).to_have_text("3")

    page.route("**/profile", lambda route: route.abort(), times=1)
    page.get_by_role("textbox", name="R").fill("6")
    expect(button(page, "Try again")).to_be_visible()
    expect(page.locator("#value")).to_have_count(0)


def test_a_typed_value_may_have_a_decimal_comma(page, fitted):
    """g = R - S. A browser's own number box would make 45 of 4,5."""
    page.goto(f"/#/jobs/{fitted}/explore/fit")
    page.get_by_role("textbox", name="S").fill("2")
    box = page.get_by_role("textbox", name="R")
    for typed, shown in {"4,5": "2.5", "0,125": "-1.875", "−1,5e1": "-17"}.items():
        box.clear()
        box.press_sequentially(typed)
        expect(page.locator("#value")).to_have_text(shown)
    for typed, said in {"1,250": "1,250 could be 1.25 or 1250.", "0x10": "Type a number."}.items():
        box.fill(typed)
        expect(box).to_have_accessible_description(f"{said} The prediction is still for -15.")


def test_a_curve_over_many_inputs_one_of_them_spanning_decades(page, service):
    """T(t) = t (a + x12)."""
    x = np.random.default_rng(0).random((70, 12))
    a = np.geomspace(0.001, 10, 70)
    header = ["a", *(f"x{k}" for k in range(1, 13)), "T[t=0]", "T[t=1]", "T[t=2]"]
    rows = np.column_stack([a, x, np.outer(a + x[:, -1], [0, 1, 2])]).tolist()
    page.goto(fitted_to(service, "\n".join(",".join(map(str, row)) for row in [header, *rows])))
    page.get_by_role("textbox", name="a", exact=True).fill("2")
    page.get_by_role("textbox", name="x12").fill("0.5")
    expect(page.locator("#prediction")).to_contain_text("T at t = 1 2.5")
    page.get_by_label("Place on the axis").press("End")
    expect(page.get_by_role("img", name="T over t")).to_have_accessible_name(
        re.compile("5 at t = 2")
    )
    page.get_by_role("textbox", name="x12").scroll_into_view_if_needed()
    expect(page.get_by_role("img", name="T at t = 2 along x12")).to_be_visible()
    line = curve(page, "x12")
    assert [at["y"] for at in line] == pytest.approx([2 * (2 + at["x"]) for at in line], rel=1e-4)
    assert sum(at["x"] < 0.1 for at in curve(page, "a")) > 20


def test_a_narrow_band_gets_the_digits_that_show_it(page, service):
    rows = "".join(f"{x},{100 * x + 0.01 * (-1) ** x}\n" for x in range(1, 12))
    page.goto(fitted_to(service, f"x,y\n{rows}"))
    low, high = map(float, page.locator("#band").inner_text().split()[2::2])
    assert 599.9 < low < 599.99 and 600.01 < high < 600.1


def test_inputs_in_range_but_unlike_any_run_are_marked(page, service):
    """In the runs, a and b differ by 1."""
    pairs = [(a, a + step) for a in range(1, 10) for step in (-1, 1)]
    page.goto(fitted_to(service, "a,b,y\n" + "".join(f"{a},{b},{a + b}.5\n" for a, b in pairs)))
    expect(page.locator("#standing")).to_have_text("Within the range of the data")
    page.get_by_role("textbox", name="b").fill("7.5")
    expect(page.locator("#standing")).to_contain_text("Outside the data No run has inputs in a")


def test_a_surrogate_with_no_band_says_so(page, service):
    page.goto(fitted_to(service, "x,y\n0,1\n2,4\n"))
    expect(page.locator("#value")).to_have_text("2.5")
    expect(page.locator("#band")).to_have_text("No band: its error is unknown")
    expect(page.locator("#account")).to_contain_text("Quality unknown")
