"""`import_trace`, and its steps: gather samples, convert and frame them, then report and save."""
