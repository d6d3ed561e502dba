"""Every name, parameter, attribute, flag, JSON key and column of every release is still there."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest
import surface
import typer

from relay_lab.cli import app

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = {
    commit: json.loads((FIXTURES / commit / "interface.json").read_text())
    for commit in ("eb49570", "f562b2c", "2d041fb")
}
RELEASES["eb49570"]["names"] = json.loads((FIXTURES / "interface-v1.json").read_text())["names"]


def released(section):
    """Each entry once, with what each release had under it."""
    names = dict.fromkeys(name for release in RELEASES.values() for name in release[section])
    return [
        pytest.param(
            name, [r[section][name] for r in RELEASES.values() if name in r[section]], id=name
        )
        for name in names
    ]


@pytest.fixture
def inputs(cli, without_charts, few_networks):
    Path("gains.csv").write_text(surface.GAINS)
    Path("study.toml").write_text(surface.STUDY)


def check_parameters(function, recorded):
    """`recorded` has each parameter's name, kind and default. "..." is a default of any value."""
    now = {n: p for n, p in inspect.signature(function).parameters.items() if n != "self"}
    order = list(now)
    is_public = not any(name.startswith("_") for name, *_ in recorded)
    for place, (name, kind, *default) in enumerate(recorded):
        if name.startswith("_"):
            continue
        parameter = now.pop(name)
        assert parameter.kind.name == kind
        assert default in ([], ["..."], [repr(parameter.default)])
        assert not (default and parameter.default is parameter.empty)
        if kind.startswith("POSITIONAL") and is_public:
            assert order[place] == name
    added = [p for p in now.values() if not p.name.startswith("_") and "VAR" not in p.kind.name]
    assert [p.name for p in added if p.default is p.empty] == []


@pytest.mark.parametrize(("path", "signatures"), released("names"))
def test_names_and_parameters(path, signatures):
    """A dataclass's fields are its parameters."""
    package, dotted = path.split(":")
    module = importlib.import_module(package)
    assert dotted.split(".")[0] in module.__all__
    found = functools.reduce(getattr, dotted.split("."), module)
    for recorded in signatures:
        if recorded is not None:
            check_parameters(found, recorded)


@pytest.mark.parametrize(("name", "attributes"), released("attributes"))
def test_attributes(inputs, name, attributes):
    assert set().union(*attributes) - set(dir(surface.OBJECTS[name]())) == set()


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_flags(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    now = {flag for each in parameters for flag in [*each.opts, *each.secondary_opts]}
    assert set().union(*flags) - now == set()


@pytest.mark.parametrize(("name", "keys"), released("json_keys"))
def test_json_keys(cli, inputs, name, keys, request):
    if "memory" in name:
        request.getfixturevalue("hasty")
    assert set().union(*keys) - surface.key_paths(cli.json(*surface.COMMANDS[name])) == set()


@pytest.mark.parametrize(("problem", "columns"), RELEASES["2d041fb"]["csv_columns"].items())
def test_a_studys_columns(inputs, problem, columns):
    """New columns may come between the old ones, which keep their order."""
    assert [name for name in surface.study_columns(problem) if name in columns] == columns
