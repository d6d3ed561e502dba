"""A digest changes with the user's code, and with nothing else, on every Python."""

import copy
import json
import runpy
import site
import sys
from pathlib import Path

import pytest

from relay_env.inputs import users_code
from relay_env.inputs.code_digest import CodeDigest

# For each Python, the digests that release 2d041fb gave to those classes where they did not vary.
RELEASED = json.loads((Path(__file__).parents[2] / "fixtures/2d041fb/digests.json").read_text())
CLASSES = {
    "plain": "class A:\n n = 1",
    "method": "class A:\n def f(self, x: int) -> int: return 1",
    "annotated": "class A:\n n: int = 1",
    "dataclass": "import dataclasses\n@dataclasses.dataclass\nclass A:\n n: int = 1",
    "slots": "import dataclasses\n@dataclasses.dataclass(slots=True)\nclass A:\n n: int | None = 1",
    "named tuple": "import typing\nclass A(typing.NamedTuple):\n n: int = 1",
}


def defined(source):
    variables = {"__name__": "__main__"}
    exec(source, variables)
    return variables["A"]


@pytest.mark.parametrize("source", CLASSES.values(), ids=CLASSES)
def test_only_an_edit_changes_it(source):
    kind = defined(source)
    first = CodeDigest(kind).text
    copy.copy(kind()), kind.__annotations__  # Each leaves a cache in the class.
    assert CodeDigest(kind).text == first
    assert CodeDigest(defined("\n\n" + source)).text == first
    assert CodeDigest(defined(source.replace(" 1", " 2"))).text != first


@pytest.mark.parametrize("name", CLASSES)
def test_a_released_digest_matches_or_is_never_compared(name):
    digest = CodeDigest(defined(CLASSES[name]))
    if digest.dialect in RELEASED:
        assert digest.text == RELEASED[digest.dialect][name]
    else:
        assert sys.version_info >= (3, 14)


def test_a_project_that_is_its_own_windows_environment_is_still_the_users(tmp_path, monkeypatch):
    packages = tmp_path / "Lib/site-packages"
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(site, "getsitepackages", lambda: [str(tmp_path), str(packages)])
    is_users = runpy.run_path(users_code.__file__)["is_users"]
    assert is_users({"__name__": "mine", "__file__": str(tmp_path / "mine.py")})
    for file in (
        packages / "theirs.py",
        Path(sys.base_exec_prefix, "DLLs/_ssl.pyd"),
        json.__file__,
    ):
        assert not is_users({"__name__": "theirs", "__file__": str(file)})
