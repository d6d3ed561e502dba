"""How large a trace may be. The limits keep a mistaken file from filling the memory."""

from relay_env.checks import InputError

MAX_TRACE_BYTES = 2**29  # of a file, and of what a .npz or .mat file unpacks to
MAX_WORKBOOK_BYTES = 2**28  # unpacked: a full sheet of a million rows by six columns
MAX_TRACE_CELLS = 2**27


def check_cells(count: int, source: object) -> None:
    if count > MAX_TRACE_CELLS:
        raise InputError(f"{source} is over the limit of {MAX_TRACE_CELLS:,} cells.")
