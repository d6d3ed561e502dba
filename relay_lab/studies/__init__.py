"""Studies: a grid of cells, run locally or on a cluster, and each stored as it ends."""
