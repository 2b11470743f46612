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
        page.set_viewport_size({"width": A4_TEXT_WIDTH_PX, "height": 1000})
        assert page.evaluate("document.documentElement.scrollWidth") <= A4_TEXT_WIDTH_PX
        assert page.pdf().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (1, "1"), (0.25, "0.25"), (9.996e-5, "1.00e-4"), (0.99999, "1 - 1.00e-5")],
)
def test_probabilities_as_text(value, text):
    assert probability_text(value) == text


def test_a_wide_table_is_split_and_says_when_it_is_cut():
    def table(columns):
        header = ["name", *(f"column_{number}" for number in range(columns))]
        return {"header": header, "rows": [["a", *range(columns)]], "size": 1}

    parts = blocks(table(20))
    assert [part[0].heading for part in parts] == ["name"] * 3
    assert [column.cells[0] for part in parts for column in part[1:]] == list(map(str, range(20)))
    assert (is_cut(table(20)), is_cut(table(200))) == (False, True)
