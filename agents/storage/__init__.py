"""Write files without leaving them half written, and without replacing users' own files."""

from relay_agents.storage.migrations import is_unsigned_plot
from relay_agents.storage.ownership import SIGNATURE, check_replaceable, is_ours, quoted_header
from relay_agents.storage.writing import staged, write_atomically, write_together, writing_to
