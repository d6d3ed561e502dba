"""Measured gains, and the files that they come in."""
