"""Files: reading them as people save them, writing them whole, and leaving others' alone."""

from relay_env.storage.ownership import (
    SIGNATURE,
    check_replaceable,
    is_our_trace,
    is_ours,
    is_unsigned_plot,
    quoted_header,
)
from relay_env.storage.reading import read_bytes, read_toml
from relay_env.storage.writing import (
    check_writable,
    remove_partials,
    staged,
    write_atomically,
    write_together,
    writing_to,
)

__all__ = [
    "SIGNATURE",
    "check_replaceable",
    "check_writable",
    "is_our_trace",
    "is_ours",
    "is_unsigned_plot",
    "quoted_header",
    "read_bytes",
    "read_toml",
    "remove_partials",
    "staged",
    "write_atomically",
    "write_together",
    "writing_to",
]
