"""What `help` shows of each public name."""

import doctest
import inspect
import re

import pytest

import surrogates
import uq_service

PUBLIC = {
    name: thing
    for package in (uq_service, surrogates)
    for name in package.__all__
    if not (inspect.isclass(thing := getattr(package, name)) and issubclass(thing, Exception))
}
#: These hold or carry out what other names compute, so they have no source in the literature.
NO_METHOD = {"run_study", "FittedSurrogate", "load", "save", "with_axes"}


def sections(thing):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(thing), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    heads = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n    \S", section, re.MULTILINE)
    return [name for head in heads for name in head.split(", ")]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_gives_its_arguments_result_cost_and_source(name):
    thing = PUBLIC[name]
    found = sections(thing)
    parameters = set(inspect.signature(thing).parameters)
    if name == "FittedSurrogate":  # a user is given one, and builds none
        assert parameters <= set(entries(found["Attributes"]))
    else:
        assert set(entries(found["Parameters"])) == parameters
    assert found["Attributes" if inspect.isclass(thing) else "Returns"].strip()
    assert name == "Inputs" or re.match(r"Cost: .*\bcalls?\b", found["Notes"])
    listed = re.findall(r"^\.\. \[(\d+)\]", found.get("References", ""), re.MULTILINE)
    assert listed or name in NO_METHOD
    assert set(re.findall(r"\[(\d+)\]_", found["Notes"])) == set(listed)


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections(PUBLIC[name])["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    assert any(line.want for line in example.examples)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
