import pytest
from support.browser import chromium
from support.small_study import small_study

import uq_service
from uq_service.exhibits.grids import blocks, is_cut
from uq_service.report.answers import probability_text

HOSTILE = "<img src=x onerror=alert(1)> $\\frac{ {{7*7}}"
A4_TEXT_WIDTH_PX = 673


def test_the_report_in_a_browser(tmp_path):
    steps = {
        "direct": {"method": "monte_carlo", "event": HOSTILE, "size": 50},
        "subset": {"method": "subset_simulation", "event": HOSTILE},
    }
    study = small_study(name=HOSTILE, events={HOSTILE: "g <= -3"}, steps=steps)
    study["inputs"]["R"]["unit"] = HOSTILE
    result = uq_service.run_study(study, workspace=tmp_path, tracking=False)
    assert result["warnings"] == []
    alone = tmp_path / "alone.html"
    (tmp_path / result["folder"] / "report.html").rename(alone)

    with chromium() as browser:
        page = browser.new_page(offline=True)
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(alone.as_uri())
        assert (requests, complaints) == ([alone.as_uri()], [])
        assert page.inner_text("h1") == HOSTILE
        headings = page.locator("h2").all_inner_texts()
        assert (headings[0], headings[-1]) == ("Answers", "Repeating this run")
        subset = result["steps"]["subset"]
        assert probability_text(subset["probability"]) in page.inner_text("#probabilities")
        warning = result["steps"]["direct"]["warnings"][0]
        assert warning.replace("`", "") in page.inner_text("#warnings")
        assert probability_text(subset["probability"]) == page.inner_text("#answers .value")
        assert page.locator("nav").bounding_box()["y"] < page.viewport_size["height"]
        targets = "[...document.links].map(link => !!document.querySelector(link.hash))"
        assert all(page.evaluate(targets))
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) >= 4
        assert min(widths) > 500

        # What is folded on the screen is open on paper.
        hidden = "[...document.querySelectorAll('table, img')].filter(e => !e.checkVisibility())"
        assert page.evaluate(f"{hidden}.length") > 0
        page.emulate_media(media="print")
        assert page.evaluate(f"{hidden}.length") == 0
        assert (
            page.locator(".short").first.evaluate("e => getComputedStyle(e).breakInside") == "avoid"
        )
        page.set_viewport_size({"width": A4_TEXT_WIDTH_PX, "height": 1000})
        assert page.evaluate("document.documentElement.scrollWidth") <= A4_TEXT_WIDTH_PX
        assert page.pdf().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (1, "1"), (0.25, "0.25"), (9.996e-5, "1.00e-4"), (0.99999, "1 - 1.00e-5")],
)
def test_probabilities_as_text(value, text):
    assert probability_text(value) == text


@pytest.mark.parametrize("width", range(1, 20))
def test_a_figure_and_its_interval_stay_in_one_block(width):
    header = [
        "name",
        *(f"{'x' * width}{k}{end}" for k in range(8) for end in ("", "_low", "_high")),
    ]
    for _, *block in blocks({"header": header, "rows": [["a", *[0.5] * 24]], "size": 1}):
        headings = [column.heading for column in block]
        assert headings[1::2] == [f"{heading} interval" for heading in headings[::2]]


def test_every_block_tells_its_rows_apart():
    header = ["scenario", "derate", *(f"column_{number}" for number in range(20))]
    rows = [["baseline", derate, *[1.5] * 20] for derate in (0.1, 0.2)]
    _, *later = blocks({"header": header, "rows": rows, "size": 2})
    assert later and all(block[1].cells == ["0.1", "0.2"] for block in later)
    rows = [["baseline", 0.1, *[1.5] * 19, last] for last in (1, 2)]
    numbered = blocks({"header": header, "rows": rows, "size": 2})
    assert {(block[0].heading, *block[0].cells) for block in numbered} == {("row", "1", "2")}


def test_a_narrow_interval_shows_its_ends():
    table = {"header": ["mean", "mean_low", "mean_high"], "rows": [[464.0, 463.99, 464.01]]}
    assert blocks(table | {"size": 1})[0][1].cells == ["463.99 to 464.01"]


def test_a_blank_column_is_left_out_and_a_few_words_keep_to_a_line():
    rows = [["a", "", "engine file", "what a visit builds the engine for"]]
    table = {"header": ["name", "unit", "from", "meaning"], "rows": rows, "size": 1}
    assert [(each.heading, each.wraps) for each in blocks(table)[0]] == [
        ("name", False),
        ("from", False),
        ("meaning", True),
    ]
    assert not is_cut(table)


def test_a_wide_table_is_split_and_says_when_it_is_cut():
    def table(columns):
        header = ["name", *(f"column_{number}" for number in range(columns))]
        return {"header": header, "rows": [["a", *range(columns)]], "size": 1}

    parts = blocks(table(20))
    assert [part[0].heading for part in parts] == ["name"] * 3
    assert [column.cells[0] for part in parts for column in part[1:]] == list(map(str, range(20)))
    assert (is_cut(table(20)), is_cut(table(200))) == (False, True)
