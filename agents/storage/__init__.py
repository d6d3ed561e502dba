"""Write files without leaving them half written, and without replacing users' own files."""

from relay_agents.storage.migrations import is_unsigned_plot
from relay_agents.storage.ownership import (
    SIGNATURE,
    check_replaceable,
    content_of,
    is_our_table,
    is_ours,
    quoted_header,
    table_signature,
)
from relay_agents.storage.writing import staged, write_atomically, write_together, writing_to
