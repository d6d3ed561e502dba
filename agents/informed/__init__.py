"""Scoring choices with the rate formulas: a look-ahead for each kind, and the scorers."""
