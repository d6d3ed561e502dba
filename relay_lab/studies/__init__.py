"""Studies: grids of cells that run locally or on a cluster, and are stored as they finish."""
