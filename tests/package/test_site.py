"""The manual as a site: it builds with no warning, its reference is whole, and it works offline."""

import dataclasses
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from sphinx.util.inventory import InventoryFile
from surface import PACKAGES
from typer.main import get_command

from relay_lab.cli import app

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, folder]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


def page(site, name):
    return (site / f"{name}.html").read_text(encoding="utf-8")


def our_classes_in(annotation):
    if getattr(annotation, "__module__", "").startswith("relay_") and inspect.isclass(annotation):
        yield annotation
    for part in typing.get_args(annotation):
        yield from our_classes_in(part)


def handed_out_by(value):
    """The types that a function returns, or that a class's public fields and methods give."""
    if not inspect.isclass(value):
        return [inspect.get_annotations(value).get("return")] if inspect.isfunction(value) else []
    hints = {n: k for base in value.__mro__ for n, k in inspect.get_annotations(base).items()}
    hints = hints if dataclasses.is_dataclass(value) else inspect.get_annotations(value)
    fields = [kind for name, kind in hints.items() if name[0] != "_"]
    members = [getattr(m, "fget", m) for name, m in vars(value).items() if name[0] != "_"]
    methods = filter(inspect.isfunction, members)
    return fields + [kind for method in methods for kind in handed_out_by(method)]


def test_the_reference_has_every_public_name_and_every_class_that_they_return(site):
    inventory = InventoryFile.loads((site / "objects.inv").read_bytes(), uri="").data
    listed = {name for names in inventory.values() for name in names}
    public = {f"{p.__name__}.{name}": getattr(p, name) for p in PACKAGES for name in p.__all__}
    reached = list(public.values())
    for value in reached:  # The list grows as classes are found.
        found = {each for kind in handed_out_by(value) for each in our_classes_in(kind)}
        reached += [each for each in found if each not in reached]
    returned = {f"{each.__module__}.{each.__name__}" for each in reached[len(public) :]}
    assert "relay_lab.suite.tasks.Anchor" in returned  # suite_tasks gives tasks, which hold those
    assert {*public, *returned} - listed == set()


def test_no_sentence_is_taken_for_a_type(site):
    """Sphinx reads what comes before a colon as a type, in a property's or a result's text."""
    for package in PACKAGES:
        text = re.sub("<.*?>", "", page(site, f"api/{package.__name__}"))
        assert re.findall(r"\n(?:Return t|T)ype:\n(\w+ \w.*)", text) == []


def test_the_reference_has_every_command_and_flag(site):
    text = re.sub("<.*?>", "", page(site, "commands"))
    for name, command in get_command(app).commands.items():
        assert command.help in text, name
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        assert [flag for flag in flags if flag not in text] == []


def test_formulas_are_mathml_and_no_page_loads_anything_from_elsewhere(site):
    assert "<msub>" in page(site, "problem")
    for path in site.rglob("*.html"):
        html = path.read_text(encoding="utf-8")
        assert not re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//', html), path.name
        # The converter passes on a LaTeX command that it does not know, as text.
        assert "\\" not in "".join(re.findall("<math.*?</math>", html, re.S)), path.name
