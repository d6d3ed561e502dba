"""Markov decision processes as arrays, and limits on their means. Nothing here knows of radio."""
