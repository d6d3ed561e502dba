"""Every name, parameter, flag and JSON key of the first release is still there."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer

from relay_lab.cli import app

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/interface-v1.json").read_text())


@pytest.mark.parametrize("path", RELEASED["names"])
def test_names_and_parameters(path):
    package, dotted = path.split(":")
    module = importlib.import_module(package)
    assert dotted.split(".")[0] in module.__all__
    found = functools.reduce(getattr, dotted.split("."), module)
    if RELEASED["names"][path] is None:
        return
    now = {n: p for n, p in inspect.signature(found).parameters.items() if n != "self"}
    released = [entry for entry in RELEASED["names"][path] if not entry[0].startswith("_")]
    for place, (name, kind, *default) in enumerate(released):
        parameter = now.pop(name)
        assert parameter.kind.name == kind
        assert default in ([], ["..."], [repr(parameter.default)])
        if kind.startswith("POSITIONAL") and len(released) == len(RELEASED["names"][path]):
            names = [n for n in inspect.signature(found).parameters if n != "self"]
            assert names[place] == name
    assert [n for n, p in now.items() if p.default is p.empty and not n.startswith("_")] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    parameters = typer.main.get_command(app).commands[command].params
    assert {flag for each in parameters for flag in each.opts} >= set(RELEASED["flags"][command])


def test_json_keys(cli):
    compared, keys = cli.json("compare", "--frames=64"), RELEASED["json_keys"]
    assert cli.json("solve").keys() >= set(keys["solve"])
    assert compared.keys() >= set(keys["compare"])
    assert compared["results"][0].keys() >= set(keys["row"])
