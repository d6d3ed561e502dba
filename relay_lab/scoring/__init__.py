"""A comparison: its figures, their intervals and their caveats."""
