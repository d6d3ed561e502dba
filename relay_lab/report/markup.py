"""Tables in Markdown and LaTeX, with users' text escaped so that it is never read as markup."""

import math
import re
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
_PAGE_ROWS, _PAGE_LINES, _NOTE_WIDTH = 36, 38, 70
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
    """Floats that fit a page, and any text between them. They need booktabs and graphicx.

    A wide table shrinks, and a long one is cut into several. The notes go under the first table
    if there is room, and otherwise follow as text, which can run over pages.
    """
    lines = len(tables[0]) + sum(math.ceil(len(note) / _NOTE_WIDTH) for note in notes)
    inside, after = (notes, []) if lines <= _PAGE_LINES else ([], notes)
    parts: list[str] = []
    for (header, *body), caption in zip(tables, captions, strict=True):
        size = math.ceil(len(body) / math.ceil(len(body) / _PAGE_ROWS)) if body else 1
        for start in range(0, len(body) or 1, size):
            title = f"{caption} (Continued.)" if start else caption
            rows = [header, *body[start : start + size]]
            parts.append(_latex_float(rows, title, [] if parts else inside))
            if len(parts) % _MOST_WAITING == 0:
                parts[-1] += "\n\\clearpage"
    return parts + [rf"{{\small\noindent\raggedright {latex_text(note)}\par}}" for note in after]


def _latex_float(rows: Rows, caption: str, notes: list[str]) -> str:
    header, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
    lines = [r"\begin{table*}", r"\centering\small", rf"\caption{{{latex_text(caption)}}}"]
    lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\toprule", header]
    lines += [r"\midrule", *body, r"\bottomrule", r"\end{tabular}}"]
    lines += [rf"\par\smallskip\raggedright {latex_text(note)}" for note in notes]
    return "\n".join([*lines, r"\end{table*}"])


def one_line(text: str) -> str:
    """The text with single spaces in place of its line breaks and control characters."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())
