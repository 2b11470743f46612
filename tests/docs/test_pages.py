import re

import pytest
from support.pages import FILE_NAME, PAGES, ROOT, blocks

import uq_service
from uq_service.study.catalogue import METHODS
from uq_service.study.document import parse_document


def name(page):
    return str(page.relative_to(ROOT))


def programs(page):
    return [text for kind, text in blocks(page) if kind == "python" and not FILE_NAME.match(text)]


@pytest.mark.parametrize("page", [page for page in PAGES if programs(page)], ids=name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for program in programs(page):
        exec(compile(program, str(page), "exec"), namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere_and_yaml_is_valid(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for kind, text in blocks(page):
        if kind == "yaml":
            assert parse_document(text, name(page)).data


def test_every_method_option_and_public_name_is_documented():
    manual = "\n".join(page.read_text() for page in PAGES)
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", manual.replace("```", "`")))))
    options = {
        field.alias or key
        for method in METHODS.names()
        for key, field in METHODS.find(method).model_fields.items()
    }
    assert not {*METHODS.names(), *options, *uq_service.__all__} - words
    assert all(callable(getattr(uq_service, public)) for public in uq_service.__all__)
