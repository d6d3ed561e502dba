import re

from slow_list import ENTRIES, TESTS, entries_matching


def test_every_entry_matches_a_test():
    """Otherwise a slow test that is renamed would join `make check` unnoticed."""
    matched = set()
    for file in TESTS.rglob("test_*.py"):
        for name in re.findall(r"^def (test_\w+)", file.read_text(encoding="utf-8"), re.MULTILINE):
            matched |= entries_matching(file, name)
    assert [entry for entry in ENTRIES if entry not in matched] == []
