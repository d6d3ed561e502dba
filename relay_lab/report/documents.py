"""A result's tables and notes as results.md and results.tex."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from relay_agents.runs import LATEX, MARKDOWN
from relay_agents.storage import check_replaceable, is_our_table, table_signature
from relay_env import InputError
from relay_lab.report import markup
from relay_lab.report.display import Sheet

NAMES = MARKDOWN, LATEX
WIDEST = 120  # The most characters in a row that LaTeX can shrink to a page and leave readable.


def document_texts(sheet: Sheet, kind: str, captions: Sequence[str] = ()) -> dict[str, str]:
    """The text of each file, by its name. The notes follow the first table.

    Args:
        sheet: The title, the tables and the notes.
        kind: "bench", "study" or "comparison", with which the files are signed.
        captions: The caption of each table in LaTeX. By default they repeat the title.
    """
    first, *others = sheet.tables
    heading = f"{table_signature(MARKDOWN, kind)}\n# {markup.markdown_text(sheet.title)}"
    markdown = [heading, markup.markdown_table(first), markup.markdown_list(sheet.notes)]
    markdown += map(markup.markdown_table, others)
    captions = captions or [f"{sheet.title}.", *[f"{sheet.title}: more figures."] * len(others)]
    needs = table_signature(LATEX, kind) + r"These tables need \usepackage{booktabs,graphicx}."
    latex = [needs, *markup.latex_tables(sheet.tables, captions, sheet.notes)]
    return {MARKDOWN: "\n\n".join(markdown) + "\n", LATEX: "\n\n".join(latex) + "\n"}


def documents_in(folder: Path, sheet: Sheet, kind: str) -> dict[Path, str]:
    """The files to write in `folder`, with their text.

    A file that is not ours is left alone, with a warning. It is not refused, because earlier
    releases wrote no such files here, and programs may keep their own under these names.
    """
    files = {}
    for name, text in document_texts(sheet, kind).items():
        try:
            check_replaceable([folder / name], lambda path: is_our_table(path, kind))
            files[folder / name] = text
        except InputError:
            warnings.warn(
                f"{folder / name} is in use, or is not the table of a relay-env {kind}, so it is "
                "left as it is. Move it to get that table.",
                stacklevel=3,
            )
    return files
