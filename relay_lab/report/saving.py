"""Save a comparison as JSON, tables and a page, replacing only files that relay-env wrote."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay_agents.runs import REPORT, RESULTS
from relay_agents.storage import check_replaceable, write_together
from relay_lab.report.display import Sheet, fitted
from relay_lab.report.documents import WIDEST, documents_in

if TYPE_CHECKING:
    from relay_lab.scoring.results import ComparisonData


def json_text(values: dict[str, Any]) -> str:
    return json.dumps(values, indent=2, allow_nan=False)


def check_destination(out: Path, as_folder: bool = False) -> list[Path]:
    """The paths to write: the page, and also the JSON if `out` is a folder.

    It raises InputError if one is a user's file. Commands call it before their work too, so that
    they fail early.
    """
    only_page = out.suffix.lower() == ".html" and not as_folder
    paths = [out] if only_page else [out / REPORT, out / RESULTS]
    check_replaceable(paths)
    return paths


def save_comparison(
    comparison: "ComparisonData", out: str | os.PathLike, as_folder: bool = False
) -> Path:
    """Write a comparison in a folder, or as one page.

    A folder gets report.html, results.json, and the tables as results.md and results.tex. If you
    have your own file under one of the last two names, it is left alone, with a warning.

    Args:
        comparison: What `compare` or `train_and_compare` returned.
        out: The folder. If it ends in .html, it names the page, and nothing else is written.
        as_folder: Treat `out` as a folder even if it ends in .html.

    Returns:
        The path of the page.

    Raises:
        InputError: If a file that relay-env did not write is in the way.
    """
    from relay_lab.report.page import page_text  # Matplotlib is slow to import
    from relay_lab.report.tables import comparison_sheet

    paths = check_destination(Path(out), as_folder)
    texts = page_text(comparison), json_text(comparison.to_dict()) + "\n"
    files = dict(zip(paths, texts, strict=False))
    if len(paths) > 1:
        title, tables, notes = comparison_sheet(comparison)
        parts = [part for rows in tables for part in fitted(rows, WIDEST)]
        files |= documents_in(Path(out), Sheet(title, parts, notes), "comparison")
    write_together(files)
    return paths[0]
