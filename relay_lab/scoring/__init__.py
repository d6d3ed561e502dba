"""Score policies: name them, play them on shared channels, and estimate their figures."""
