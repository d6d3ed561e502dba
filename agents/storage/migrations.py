"""Recognise the plots of the first release, which carry no signature."""

import re
from pathlib import Path

from relay_agents.storage.ownership import content_of

# The first release drew every plot in one style. A PNG has 130 dots an inch (5,118 a metre). A PDF
# has TrueType fonts, and either a grid that is a quarter opaque or, for Figure 2, a size of 720 ×
# 468 points.
_FIRST_STYLE = {
    ".png": (rb"Software\0Matplotlib", b"pHYs" + 2 * (5118).to_bytes(4)),
    ".pdf": (rb"/Creator \(Matplotlib", rb"/CIDFontType2", rb"/CA 0\.25 |\[ 0 0 720 468 \]"),
}


def is_unsigned_plot(path: Path) -> bool:
    """Whether `path` is one of a PNG and PDF pair in the first release's style.

    A user's own plots could match, so rely on this only if our CSV file lies beside them.
    """
    files = (
        (content_of(path.with_suffix(suffix)), marks) for suffix, marks in _FIRST_STYLE.items()
    )
    return all(re.search(mark, data) for data, marks in files for mark in marks)
