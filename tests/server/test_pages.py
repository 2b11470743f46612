"""The page's frame and the HTTP reference, in Chromium."""

from playwright.sync_api import expect
from support.browser import tab


def test_signing_in(browser, service):
    with tab(browser, service.url) as page:
        page.goto("/#/jobs")
        page.fill("#token", "not-the-token")
        page.click("text=Sign in")
        expect(page.locator("#token-fault")).to_have_text("That is not the token.")
        page.fill("#token", service.token)
        page.click("text=Sign in")
        expect(page.locator("h1")).to_have_text("Jobs")


def test_the_reference_works_offline(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/predict")).to_be_visible()
    page.locator(".opblock-summary-path", has_text="/health").click()
    page.click("text=Try it out")
    page.click("button.execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
