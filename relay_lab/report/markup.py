"""Tables in Markdown and LaTeX, with users' text escaped so that it is never read as markup."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from relay_lab.report.formatting import Rows


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter.isupper() else name.lower()


# The characters that need a backslash. Markdown gives no meaning to an underscore inside a word, a
# bracket with no link after it, or a lone colon, so those are left readable.
_MARKDOWN_SIGNS = re.compile(
    r"[\\`*<>|&~$@{}]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[:]|:(?=//)|(?<=www)\.|\[(?=[\[^])"
)
_LINE_START = re.compile(r"^(\d*)([-+#=.)])")  # This would start a list or a heading.
_IN_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"–": "--", "−": "$-$", "±": r"$\pm$", "×": r"$\times$"}
    | {"≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "∞": r"$\infty$", "→": r"$\to$"}
    | {"√": r"$\surd$", "′": "$'$", "†": r"\dag{}"}
    | {letter: f"$\\{_greek_name(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
)
_MINUS = re.compile(r"(?<![\w-])-(?=\d)")
# What fits on a page of LaTeX's article class, which has less room than an IEEE paper.
_PAGE_ROWS, _NOTE_WIDTH = 40, 75
_NOTE_GAP = 0.3  # The space above a note, in lines.
_MOST_WAITING = 16  # LaTeX fails if too many floats wait for a place.


def markdown_text(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", one_line(text))


def markdown_list(items: list[str]) -> str:
    return "\n".join("- " + _LINE_START.sub(r"\1\\\2", markdown_text(item)) for item in items)


def markdown_table(rows: Rows) -> str:
    lines = [list(map(markdown_text, row)) for row in rows]
    lines.insert(1, ["---"] + ["--:"] * (len(rows[0]) - 1))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def latex_text(text: str) -> str:
    """Text escaped for LaTeX.

    Text that starts with [, * or ( is put in braces. Otherwise the line break or rule before it
    would read that character as the start of its own argument.
    """
    text = re.sub("-(?=-)", "-\0", _MINUS.sub("−", one_line(text)))
    text = text.translate(_IN_LATEX).replace("\0", "{}")
    return f"{{{text}}}" if text.startswith(("[", "*", "(")) else text


def latex_tables(tables: Sequence[Rows], captions: Sequence[str], notes: list[str]) -> list[str]:
    """Floats that each fit a page. They need the packages booktabs and graphicx.

    A wide table shrinks, and a long one is cut into several. The notes go under the first table,
    and on into floats of their own if there is no room.
    """
    floats: list[list[str]] = []
    for (header, *body), caption in zip(tables, captions, strict=True):
        is_first = not floats
        size = math.ceil(len(body) / math.ceil(len(body) / _PAGE_ROWS)) if body else 1
        for start in range(0, len(body) or 1, size):
            title = f"{caption} (Continued.)" if start else caption
            floats.append(_tabular([header, *body[start : start + size]], title))
        if is_first:
            _add_notes(floats, notes, room=_PAGE_ROWS - size)
    opening = r"\begin{table*}", r"\centering\small"
    texts = ["\n".join([*opening, *lines, r"\end{table*}"]) for lines in floats]
    return [
        text + "\n\\clearpage" * (number % _MOST_WAITING == 0)
        for number, text in enumerate(texts, start=1)
    ]


def _tabular(rows: Rows, caption: str) -> list[str]:
    header, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
    lines = [rf"\caption{{{latex_text(caption)}}}"]
    lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\toprule", header]
    return [*lines, r"\midrule", *body, r"\bottomrule", r"\end{tabular}}"]


def _add_notes(floats: list[list[str]], notes: list[str], room: float) -> None:
    """Add the notes to the last float while it has `room`, in lines, and then to new ones."""
    for note in notes:
        for part in textwrap.wrap(note, _PAGE_ROWS * _NOTE_WIDTH, break_on_hyphens=False):
            lines = math.ceil(len(part) / _NOTE_WIDTH) + _NOTE_GAP
            if lines > room:
                floats.append([])
                room = _PAGE_ROWS
            floats[-1].append(rf"\par\smallskip\raggedright {latex_text(part)}")
            room -= lines


def one_line(text: str) -> str:
    """The text with single spaces in place of its line breaks and control characters."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())
