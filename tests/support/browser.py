"""Chromium, kept off the network, and what tests do in it."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

WAIT_MS = 90_000
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    program = next(found, None)
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def window(browser, url, token=None):
    """Gives a way to open tabs, which cost half of what a window does.

    A tab may ask nothing of any other host, raise no error or alert, and break no page's policy.
    """
    faults = []
    expect.set_options(timeout=WAIT_MS)
    context = browser.new_context(base_url=url, viewport={"width": 1280, "height": 720})
    context.set_default_timeout(WAIT_MS)
    if token:
        context.add_init_script(f"if (origin === {url!r}) sessionStorage.token ??= {token!r}")
    own = (url, "data:", "blob:")
    context.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    context.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
    blank = context.new_page()  # keeps the window open

    @contextmanager
    def new_tab():
        faults.clear()
        try:
            yield context.new_page()
        finally:
            for page in set(context.pages) - {blank}:
                page.close()
            context.set_offline(False)
        assert not faults

    try:
        yield new_tab
    finally:
        context.close()


@contextmanager
def tab(browser, url, token=None):
    with window(browser, url, token) as new_tab, new_tab() as page:
        yield page


def tab_to(page, target, most=200):
    """Reach an element with the Tab key alone."""
    target.wait_for()
    for _ in range(most):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard does not reach {target}")


def assert_usable(page):
    """The page does not scroll sideways on a laptop, and each control and chart has a name."""
    for width in (1024, 1280):
        page.set_viewport_size({"width": width, "height": 720})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    roles = "button|link|textbox|combobox|checkbox|radio|slider|spinbutton|progressbar|img"
    assert not re.findall(rf"(?m)^ *- (?:{roles})\b(?! \").*", page.locator("body").aria_snapshot())
