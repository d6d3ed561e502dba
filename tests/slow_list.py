"""Read slow.txt, the list of the tests that `make check` leaves out."""

from pathlib import Path

TESTS = Path(__file__).parent
_LINES = (TESTS / "slow.txt").read_text(encoding="utf-8").splitlines()
ENTRIES = [line.strip() for line in _LINES if line.strip() and not line.startswith("#")]


def entries_matching(file, test_name):
    """The entries that name this test function, its file or a folder above it."""
    path = file.relative_to(TESTS)
    names = {f"{path.as_posix()}::{test_name}", *(p.as_posix() for p in (path, *path.parents))}
    return names.intersection(ENTRIES)
