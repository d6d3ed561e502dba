"""The six hops of the paper's network, numbered by their places in `Rates`."""

UL_DIRECT, UL_IN, UL_OUT, DL_IN, DL_OUT, DL_DIRECT = range(6)
SILENT = -1  # in place of a hop, where nothing is sent in that direction
