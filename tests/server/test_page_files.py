"""What the page says when a chosen file, the token or the service is no longer what it was."""

import os
import time

import pytest
from playwright.sync_api import expect
from support.browser import tab

#: The least that a view does: choose files, and send them with a study.
VIEW = """async () => {
  const [{ask}, {h, messages}, {dropZone, formData}] =
    await Promise.all(["api", "dom", "files"].map((name) => import(`/static/lib/${name}.js`)));
  const study = new File(["steps: {runs: {method: table, file: runs.csv}}"], "study.yaml");
  const said = Object.assign(messages(), {id: "said"});
  let files;
  const onfiles = (chosen) => ((files = chosen), said.say("chosen"));
  const send = async () => {
    said.clear();
    const body = await formData({study, files});
    await ask("/check", {body});
    said.say(`sent ${await body.get("files").text()}`);
  };
  const button = h("button", {onclick: () => send().catch(said.fail)}, "Send");
  const zone = dropZone({label: "Choose", multiple: true, onfiles});
  document.getElementById("view").replaceChildren(zone, button, said);
}"""


@pytest.fixture
def table(page, tmp_path):
    page.goto("/#/nowhere")
    expect(page.get_by_text("There is nothing at this address.")).to_be_visible()
    page.evaluate(VIEW)
    file = tmp_path / "runs.csv"
    file.write_text("x,y\n1,2\n")
    choose(page, file)
    expect(page.locator("#said")).to_have_text("chosen")
    return file


def choose(page, *files):
    with page.expect_file_chooser() as picker:
        page.get_by_role("button", name="Choose").press("Enter")
    picker.value.set_files(files)


def drop(page, path):
    box = page.locator(".drop").bounding_box()
    data = {"items": [], "files": [str(path)], "dragOperationsMask": 1}
    session = page.context.new_cdp_session(page)
    for kind in ("dragEnter", "dragOver", "drop"):
        event = {"type": kind, "x": box["x"] + 20, "y": box["y"] + 20, "data": data}
        session.send("Input.dispatchDragEvent", event)


def edit(file, text):
    saved = time.time() + 10
    file.write_text(text)
    os.utime(file, (saved, saved))


def test_an_edited_file_is_not_sent_until_it_is_chosen_again(page, table):
    edit(table, "x,y\n1,3\n")
    page.click("text=Send")
    expect(page.get_by_role("dialog")).to_contain_text("'runs.csv' has been changed since")
    page.keyboard.press("Enter")
    expect(page.locator("#said")).to_contain_text("Choose it again")
    expect(page.locator("#offline")).to_be_hidden()
    choose(page, table)
    expect(page.locator("#said")).to_have_text("chosen")
    page.click("text=Send")
    expect(page.locator("#said")).to_have_text("sent x,y 1,3")


def test_the_copy_of_a_file_that_has_gone_is_sent_if_the_user_says_so(page, table):
    table.rename(table.with_name("elsewhere.csv"))
    page.click("text=Send")
    expect(page.get_by_role("dialog")).to_contain_text("'runs.csv' has been moved or deleted")
    page.click("text=Use the earlier contents")
    expect(page.locator("#said")).to_have_text("sent x,y 1,2")
    page.evaluate("dispatchEvent(new Event('blur'))")
    edit(table, "x,y\n1,4\n")
    page.click("text=Send")
    expect(page.get_by_role("dialog")).to_contain_text("'runs.csv' has been changed")


def test_a_file_may_be_dropped_but_a_folder_may_not(page, table):
    drop(page, table.parent)
    expect(page.locator(".drop")).to_contain_text(f"'{table.parent.name}' is a folder")
    edit(table, "x,y\n5,6\n")
    drop(page, table)
    expect(page.locator(".drop .notice")).to_be_hidden()
    page.click("text=Send")
    expect(page.locator("#said")).to_have_text("sent x,y 5,6")


def test_too_much_is_refused_by_its_size(page, table):
    table.write_bytes(b"1" * 3_500_000)
    choose(page, table)
    expect(page.locator(".drop")).to_contain_text("has 3.5 MB, and the service takes 3 MB at most")
    halves = [table, table.with_name("more.csv")]
    for half in halves:
        half.write_bytes(b"1" * 2_000_000)
    choose(page, *halves)
    expect(page.locator(".drop .notice")).to_be_hidden()
    page.click("text=Send")
    expect(page.locator("#said")).to_contain_text("has 4 MB, and the service takes 3 MB at most")


def test_a_broken_request_is_told_from_a_service_that_is_away(page, table):
    page.route("**/check", lambda route: route.abort("connectionreset"))
    page.click("text=Send")
    expect(page.locator("#said")).to_contain_text("The service is up, but this request")
    expect(page.locator("#offline")).to_be_hidden()
    page.unroute("**/check")
    page.context.set_offline(True)
    page.click("text=Send")
    expect(page.locator("#said")).to_contain_text("The service does not answer")
    expect(page.locator("#offline")).to_be_visible()
    page.context.set_offline(False)
    expect(page.locator("#offline")).to_be_hidden()


def test_a_token_that_has_expired_is_asked_for_and_the_request_goes_on(page, table, service):
    page.evaluate("sessionStorage.token = sessionStorage.accepted = 'the-token-of-yesterday'")
    page.click("text=Send")
    expect(page.locator("#token-fault")).to_contain_text("no longer takes the token")
    page.keyboard.type(service.token + "\n")
    expect(page.locator("#said")).to_have_text("sent x,y 1,2")


def test_signing_in(browser, service):
    with tab(browser, service.url) as page:
        page.goto("/#/jobs")
        expect(page.locator("#token")).to_be_focused()
        page.keyboard.type("not-the-token\n")
        expect(page.locator("#token-fault")).to_have_text("That is not the token.")
        page.keyboard.type(service.token + "\n")
        expect(page.locator(".card.jobs > :visible").first).to_be_visible()
        expect(page.locator("#sign-in")).to_be_hidden()
