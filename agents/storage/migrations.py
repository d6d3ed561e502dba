"""Recognise the plots of the first release, which carry no signature."""

import re
from pathlib import Path

from relay_agents.storage.ownership import content_of

# The first release signed no plot, but drew each in one style: 130 dots an inch (5,118 a metre),
# TrueType fonts, and a grid that is a quarter opaque. Figure 2 has no grid, and 720 × 468 points.
_FIRST_STYLE = {
    ".png": (rb"Software\0Matplotlib", b"pHYs" + 2 * (5118).to_bytes(4)),
    ".pdf": (rb"/Creator \(Matplotlib", rb"/CIDFontType2", rb"/CA 0\.25 |\[ 0 0 720 468 \]"),
}


def is_unsigned_plot(path: Path) -> bool:
    """Whether it is one of a PNG and PDF pair as 0.1.0 wrote them. Trust it only beside our CSV."""
    files = (
        (content_of(path.with_suffix(suffix)), marks) for suffix, marks in _FIRST_STYLE.items()
    )
    return all(re.search(mark, data) for data, marks in files for mark in marks)
