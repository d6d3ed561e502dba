import ast
import graphlib
import importlib
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BASE = {"relay_env", "numpy", "numba", "gymnasium", "cloudpickle"}
TORCH = {"torch", "stable_baselines3", "sb3_contrib", "safetensors", "filelock", "tensorboard"}
ALLOWED = {
    "relay_env": BASE,
    "baselines": BASE | {"relay_baselines", "scipy", "threadpoolctl"},
    "agents": BASE | TORCH | {"relay_baselines", "relay_agents", "pydantic"},
    "relay_lab": BASE
    | {"relay_baselines", "relay_agents", "relay_lab"}
    | {"scipy", "matplotlib", "PIL", "jinja2", "typer", "rich", "distributed"},
}
# These load only when they are used.
EXCEPTIONS = {
    "rendering/picture.py": {"PIL"},
    "rendering/backend.py": {"matplotlib"},
    "rendering/window.py": {"matplotlib"},
    "channels/fading.py": {"scipy"},
    "traces/array_files.py": {"scipy"},
    "traces/workbook.py": {"openpyxl"},
    "studies/notebook.py": {"IPython"},
}
OURS = {"relay_env", "relay_baselines", "relay_agents", "relay_lab"}


def sources(folder):
    return {path: ast.parse(path.read_bytes()) for path in (ROOT / folder).rglob("*.py")}


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_package_imports_only_those_before_it(folder):
    for path, tree in sources(folder).items():
        imported = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add("." if node.level else node.module.split(".")[0])
        exceptions = EXCEPTIONS.get(path.relative_to(ROOT / folder).as_posix(), set())
        assert imported - sys.stdlib_module_names <= ALLOWED[folder] | exceptions, path


def exports(module):
    """Its `__all__`, or for a folder without one, the names that its `__init__.py` imports."""
    if hasattr(module, "__all__") or not hasattr(module, "__path__"):
        return ["__version__", *getattr(module, "__all__", [])]
    imports = ast.parse(Path(module.__file__).read_bytes()).body
    return [alias.name for node in imports for alias in getattr(node, "names", [])]


def unexported(tree, others):
    """The names that this code takes from the packages `others`, and that they do not export."""
    used, modules = set(), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules |= {a.asname or a.name: a.name for a in node.names}
            used |= {(a.name, "") for a in node.names if "." in a.name and not a.asname}
        elif isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in others:
            for alias in node.names:
                try:
                    module = importlib.import_module(f"{node.module}.{alias.name}")
                    modules[alias.asname or alias.name] = module.__name__
                except ModuleNotFoundError:
                    used.add((node.module, alias.name))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in modules:
            used.add((modules[node.value.id], node.attr))
    return {
        f"{module}.{name}"
        for module, name in used
        if module.split(".")[0] in others and name not in exports(importlib.import_module(module))
    }


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_package_uses_only_what_another_exports(folder):
    others = OURS - {folder, f"relay_{folder}"}
    assert {name for tree in sources(folder).values() for name in unexported(tree, others)} == set()


@pytest.mark.parametrize(
    "code",
    [
        "from relay_env.frame.buffers import settle",
        "from relay_env import checks\nchecks._folded",
        "import relay_env\nrelay_env.vector",
    ],
)
def test_reaching_into_a_package_is_caught(code):
    assert unexported(ast.parse(code), {"relay_env"})


def own_imports(folder):
    """For each file of a package, the files of that package that it imports, anywhere in it."""
    package = folder if folder in OURS else f"relay_{folder}"

    def file_of(module):
        path = ROOT.joinpath(folder, *module.split(".")[1:])
        return next(
            (p for p in (path / "__init__.py", path.with_suffix(".py")) if p.exists()), None
        )

    return {
        path: {
            file_of(f"{node.module}.{alias.name}") or file_of(node.module)
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == package
            for alias in node.names
        }
        for path, tree in sources(folder).items()
    }


@pytest.mark.parametrize("folder", ALLOWED)
def test_each_part_imports_only_those_above_it_in_the_manual(folder):
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    listing = re.search(rf"^{folder}/.*\n((?:  .*\n)+)", manual, re.MULTILINE)[1]
    order = [*(line.split()[0].rstrip("/") for line in listing.splitlines()), "__init__.py"]
    imports = own_imports(folder)
    parts = {path: path.relative_to(ROOT / folder).parts[0] for path in imports}
    assert set(parts.values()) == set(order)
    for path, imported in imports.items():
        allowed = order[: order.index(parts[path]) + 1]
        assert {parts[other] for other in imported} <= set(allowed), path


@pytest.mark.parametrize("folder", ALLOWED)
def test_no_files_import_one_another_in_a_ring(folder):
    imports = own_imports(folder)
    assert set(graphlib.TopologicalSorter(imports).static_order()) == set(imports)
