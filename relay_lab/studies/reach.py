"""The part of a user's source files that one policy or trainer can reach.

A paper's model, policies and trainers often share a file, and editing one should not rerun the
others. So a file, or a plain definition, is left out if nothing that is kept mentions its name.
Every other statement may have effects on import, and is kept. Names are matched as text, across all
the files, which can only keep too much.
"""

import ast
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from relay_env.inputs.users_code import short_digest

# With these, code can reach a definition without spelling its name.
_LOOKUP_FUNCTIONS = {"eval", "exec", "globals", "locals", "vars", "getattr", "__import__"}
_LOOKUP_NAMES = {"import_module", "getmembers", "attrgetter", "modules", "__dict__", "__globals__"}
_NAMES_CODE = re.compile(r"[\w.]*:[A-Za-z_]\w*|[\w.]+:")  # "module:name", or a part of it
_ANYTHING = "any name"
# Decorators and base classes that are known to do nothing but make their function or class.
_HARMLESS = {"dataclass", "cache", "lru_cache", "njit", "jit", "no_grad", "inference_mode"}
_HARMLESS |= {"SystemModel", "Module", "NamedTuple", "Enum"}
_FOR_SCRIPTS = "__name__ == '__main__'"
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class _Statement(NamedTuple):
    """A statement at the top of a file. It is kept in any case if it `defines` nothing."""

    text: str
    defines: set[str]
    mentions: set[str]


class _File(NamedTuple):
    module: str  # The last part of its module's name.
    statements: list[_Statement]


@functools.lru_cache(maxsize=32)
def reached_digest(sources: tuple[tuple[str, bytes], ...], start: bytes) -> str | None:
    """A digest of the statements that can bear on some code, or None if a file is not Python.

    Args:
        sources: The path and the content of each file.
        start: The code's `module:name` or its pickle, either of which spells the names it uses.
    """
    try:
        files = [_File(_module_of(Path(path)), _statements(text)) for path, text in sources]
    except (SyntaxError, ValueError, RecursionError):
        return None
    known = {name for file in files for each in file.statements for name in each.defines}
    names = {name for name in known | {file.module for file in files} if name.encode() in start}
    if b"import_module" in start:
        names.add(_ANYTHING)
    while True:
        kept = [own for file in files if (own := _kept(file, names))]
        mentioned = {name for own in kept for each in own for name in each.mentions}
        if mentioned <= names:
            texts = sorted("\n".join(each.text for each in own if each.text) for own in kept)
            return short_digest("\0".join(texts).encode())
        names |= mentioned


def _module_of(path: Path) -> str:
    return path.parent.name if path.stem == "__init__" else path.stem


def _kept(file: _File, names: set[str]) -> list[_Statement]:
    if _ANYTHING in names:
        return file.statements
    statements = file.statements if file.module in names else []
    return [each for each in statements if not each.defines or each.defines & names]


def _statements(source: bytes) -> list[_Statement]:
    tree = ast.parse(source)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    functions = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
    statements: list[_Statement] = []
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            statements += _imports(node, used)
        elif not _does_nothing_on_import(node):
            defined = _defined(node, functions)
            statements.append(_Statement(ast.unparse(node), defined, set(_mentioned(node))))
    return statements


def _does_nothing_on_import(node: ast.stmt) -> bool:
    if isinstance(node, ast.If):
        return ast.unparse(node.test) == _FOR_SCRIPTS and not node.orelse
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _imports(node: ast.Import | ast.ImportFrom, used: set[str]) -> Iterator[_Statement]:
    """A statement for each name. One that the file never uses was imported for its effects."""
    origin = f"{node.level} {node.module}" if isinstance(node, ast.ImportFrom) else ""
    # The modules run whether or not their names are needed.
    yield _Statement("", set(), set(_mentioned(node)))
    for alias in node.names:
        bound = alias.asname or alias.name.partition(".")[0]
        yield _Statement(f"{origin} {ast.unparse(alias)}", {bound} & used, set())


def _defined(node: ast.stmt, functions: set[str]) -> set[str]:
    """The names that the statement defines, if that is all that it does.

    To set an attribute of one of the file's `functions` is part of that function's definition.
    """
    if isinstance(node, _DEFINITIONS):
        # A decorator or a base class may put the definition in a registry.
        hooks = [*node.decorator_list, *getattr(node, "bases", ()), *getattr(node, "keywords", ())]
        is_plain = {ast.unparse(hook).split("(")[0].split(".")[-1] for hook in hooks} <= _HARMLESS
        return {node.name} if is_plain and not node.name.startswith("__") else set()
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return set()
    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
    parts = [part for target in targets for part in getattr(target, "elts", [target])]
    names = [part.id for part in parts if isinstance(part, ast.Name)]
    owners = [ast.unparse(part.value) for part in parts if isinstance(part, ast.Attribute)]
    names += [owner for owner in owners if owner in functions]
    calls = any(isinstance(each, ast.Call) for each in ast.walk(node))
    return set(names) if len(names) == len(parts) and not calls else set()


def _mentioned(statement: ast.stmt) -> Iterator[str]:
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            yield _ANYTHING if node.id in _LOOKUP_FUNCTIONS | _LOOKUP_NAMES else node.id
        elif isinstance(node, ast.Attribute):
            yield _ANYTHING if node.attr in _LOOKUP_NAMES else node.attr
        elif isinstance(node, ast.alias):
            yield from (_ANYTHING if n in _LOOKUP_NAMES else n for n in node.name.split("."))
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module or "").split(".")
        elif isinstance(node, ast.Constant) and _NAMES_CODE.fullmatch(str(node.value)):
            yield _ANYTHING
