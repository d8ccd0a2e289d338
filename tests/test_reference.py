"""Every public name explains its arguments or attributes, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

PACKAGES = ("lisaranging", "fusion", "fusion.paper", "fusion.stages", "scenarios", "sim", "validation", "reports")
PUBLIC = {
    f"{package}.{name}": found
    for package in PACKAGES
    for name in importlib.import_module(package).__all__
    if callable(found := getattr(importlib.import_module(package), name))
}


def explained(section):
    return {name.strip() for entry in section for name in entry.name.split(",") if entry.desc}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name(name, tmp_path, monkeypatch):
    found = PUBLIC[name]
    text = inspect.getdoc(found)
    sections = NumpyDocString(text)
    assert sections["Summary"]
    if inspect.isfunction(found):
        assert explained(sections["Parameters"]) == set(inspect.signature(found).parameters) and sections["Returns"]
    elif dataclasses.is_dataclass(found):
        fields = {field.name for field in dataclasses.fields(found) if not field.name.startswith("_")}
        assert explained(sections["Attributes"]) == fields
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0)).failed
