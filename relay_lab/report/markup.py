"""Tables in Markdown and LaTeX, in which text stays text."""

import re
import unicodedata

from relay_lab.report.formatting import Rows


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter.isupper() else name.lower()


# An underscore inside a word, a bracket with no link after it and a lone colon mean nothing.
_MARKDOWN_SIGNS = re.compile(
    r"[\\`*<>|&~$@{}]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[:]|:(?=//)|(?<=www)\.|\[(?=[\[^])"
)
_LINE_START = re.compile(r"^(\d*)([-+#=.)])")  # a list or a heading
_IN_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"–": "--", "−": "$-$", "±": r"$\pm$", "×": r"$\times$"}
    | {letter: f"$\\{_greek_name(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
)
_MINUS = re.compile(r"(?<![\w-])-(?=\d)")


def markdown_text(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", one_line(text))


def markdown_list(items: list[str]) -> str:
    return "\n".join("- " + _LINE_START.sub(r"\1\\\2", markdown_text(item)) for item in items)


def markdown_table(rows: Rows) -> str:
    lines = [list(map(markdown_text, row)) for row in rows]
    lines.insert(1, ["---"] + ["--:"] * (len(rows[0]) - 1))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def latex_text(text: str) -> str:
    """In braces if it starts with a sign that a line break before it would take as its own."""
    text = re.sub("-(?=-)", "-\0", _MINUS.sub("−", one_line(text)))
    text = text.translate(_IN_LATEX).replace("\0", "{}")
    return f"{{{text}}}" if text.startswith(("[", "*", "(")) else text


def latex_table(rows: Rows, caption: str, notes: list[str]) -> str:
    """It needs the packages booktabs and graphicx, and shrinks to fit the page."""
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
