"""The part of a user's source files that one policy or trainer can reach.

A paper's model, policies and trainers often share a file, and editing one should not rerun the
others. So a plain definition is left out if nothing that is kept mentions its name. Every other
statement may have effects on import, and is kept. Names are matched as text, across all the files,
which can only keep too much.
"""

import ast
import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from relay_env.inputs.users_code import short_digest

# With these, code can reach a definition without spelling its name.
_LOOKUP_FUNCTIONS = {"eval", "exec", "globals", "locals", "vars", "getattr", "__import__"}
_LOOKUP_NAMES = {"import_module", "getmembers", "attrgetter", "modules", "__dict__", "__globals__"}
_NAMES_CODE = re.compile(r"[\w.]*:[A-Za-z_]\w*|[\w.]+:")  # "module:name", or a part of it
_ANYTHING = "*"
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


@functools.lru_cache(maxsize=32)
def reached_digest(sources: tuple[bytes, ...], start: bytes) -> str | None:
    """A digest of the statements that can bear on some code, or None if a file is not Python.

    Args:
        sources: The content of each file.
        start: The code's `module:name` or its pickle, either of which spells the names it uses.
    """
    try:
        files = [_statements(source) for source in sources]
    except (SyntaxError, ValueError, RecursionError):
        return None
    statements = [each for file in files for each in file]
    defined = {name for each in statements for name in each.defines}
    names = {name for name in defined if name.encode() in start}
    if b"import_module" in start:
        names.add(_ANYTHING)

    def is_kept(statement: _Statement) -> bool:
        return _ANYTHING in names or not statement.defines or bool(statement.defines & names)

    while more := {name for each in filter(is_kept, statements) for name in each.mentions} - names:
        names |= more
    texts = ("\n".join(each.text for each in filter(is_kept, file)) for file in files)
    return short_digest("\0".join(sorted(texts)).encode())


def _statements(source: bytes) -> list[_Statement]:
    tree = ast.parse(source)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    statements: list[_Statement] = []
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            statements += _imports(node, used)
        elif not _does_nothing_on_import(node):
            statements.append(_Statement(ast.unparse(node), _defined(node), set(_mentioned(node))))
    return statements


def _does_nothing_on_import(node: ast.stmt) -> bool:
    if isinstance(node, ast.If):
        return ast.unparse(node.test) == _FOR_SCRIPTS and not node.orelse
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _imports(node: ast.Import | ast.ImportFrom, used: set[str]) -> Iterator[_Statement]:
    """A statement for each name. One that the file never uses was imported for its effects."""
    origin = f"{node.level} {node.module}" if isinstance(node, ast.ImportFrom) else ""
    for alias in node.names:
        bound = alias.asname or alias.name.partition(".")[0]
        mentions = set(alias.name.split(".")) - {_ANYTHING}
        if alias.name in _LOOKUP_NAMES:
            mentions.add(_ANYTHING)
        yield _Statement(f"{origin} {ast.unparse(alias)}", {bound} & used, mentions)


def _defined(node: ast.stmt) -> set[str]:
    """The names that the statement defines, if that is all that it does."""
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
        elif isinstance(node, ast.Constant) and _NAMES_CODE.fullmatch(str(node.value)):
            yield _ANYTHING
