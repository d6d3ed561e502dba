"""Save a comparison as JSON and as a page, replacing only files that relay-env wrote."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay_agents.runs import REPORT, RESULTS
from relay_agents.storage import check_replaceable, write_together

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
    """Write a comparison as report.html and results.json in a folder, or as one page.

    Args:
        comparison: What `compare` or `train_and_compare` returned.
        out: The folder. If it ends in .html, it names the page, and no JSON is written.
        as_folder: Treat `out` as a folder even if it ends in .html.

    Returns:
        The path of the page.

    Raises:
        InputError: If a file that relay-env did not write is in the way.
    """
    from relay_lab.report.page import page_text  # Matplotlib is slow to import

    paths = check_destination(Path(out), as_folder)
    texts = page_text(comparison), json_text(comparison.to_dict()) + "\n"
    write_together(dict(zip(paths, texts, strict=False)))
    return paths[0]
