"""Measured channel gains, and the files that they come in.

`trace.py` holds the `Trace` that an environment replays. The other modules lie behind
`gains.read_gains`, which opens a source as a `Table` (`sources.py`), finds the links' columns
(`labels.py`), parses their cells (`parsing.py`) and looks for mistakes (`plausibility.py`).
"""
