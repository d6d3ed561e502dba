"""In the reference, show NumPy's array types by their short names. Sphinx spells them out."""

import re

from docutils import nodes
from sphinx.application import Sphinx

_ARRAY_LIKE = re.compile(r"[~\w.]*Buffer \| .*?_NestedSequence\[complex.*?\]")
_ARRAY = re.compile(r"ndarray\[tuple\[.*?dtype\[.*?\]\]")
_AFTER_TYPES_ARE_ADDED = 600  # Sphinx's own handlers have the priority 500.


def _shorten(app: Sphinx, domain: str, kind: str, description: nodes.Element) -> None:
    for text in list(description.findall(nodes.Text)):
        if "numpy" in text:
            short = _ARRAY.sub("ndarray", _ARRAY_LIKE.sub("ArrayLike", text))
            text.parent.replace(text, nodes.Text(short))


def setup(app: Sphinx) -> None:
    app.connect("object-description-transform", _shorten, priority=_AFTER_TYPES_ARE_ADDED)
