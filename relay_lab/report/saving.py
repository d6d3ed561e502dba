"""Save a comparison as JSON and as a page, over nothing but our own earlier ones."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay_agents.runs import REPORT, RESULTS
from relay_agents.storage import check_replaceable, write_together

if TYPE_CHECKING:
    from relay_lab.scoring.results import Comparison


def json_text(values: dict[str, Any]) -> str:
    return json.dumps(values, indent=2, allow_nan=False)


def check_destination(out: Path, as_folder: bool = False) -> list[Path]:
    """The page, and the JSON if `out` is a folder. Call it before the work too."""
    only_page = out.suffix.lower() == ".html" and not as_folder
    paths = [out] if only_page else [out / REPORT, out / RESULTS]
    check_replaceable(paths)
    return paths


def save_comparison(
    comparison: "Comparison", out: str | os.PathLike, as_folder: bool = False
) -> Path:
    """Write report.html and results.json in a folder, or just the page if `out` ends in .html."""
    from relay_lab.report.page import page_text  # Matplotlib is slow to import

    paths = check_destination(Path(out), as_folder)
    texts = page_text(comparison), json_text(comparison.to_dict()) + "\n"
    write_together(dict(zip(paths, texts, strict=False)))
    return paths[0]
