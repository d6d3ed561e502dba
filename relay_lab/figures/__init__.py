"""The paper's Figures 2 to 7, and throughput against delay, computed afresh."""
