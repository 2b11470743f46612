"""The HTTP reference, in Chromium."""

from playwright.sync_api import expect


def test_the_reference_works_offline(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/predict")).to_be_visible()
    page.locator(".opblock-summary-path", has_text="/health").click()
    page.click("text=Try it out")
    page.click("button.execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
