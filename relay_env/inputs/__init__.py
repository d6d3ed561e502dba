"""Shared by scenarios and traces: reading users' files, and the names of links."""
