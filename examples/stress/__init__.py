"""Badly conditioned systems, solved by each path and by a dense calculation in mpmath."""
