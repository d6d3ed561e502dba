"""Models that use more than plain flows: variables, events, losses, worths and limits."""
