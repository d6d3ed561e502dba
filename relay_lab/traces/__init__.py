"""The steps of `import_trace`: gather samples, convert and frame them, then report and save."""
