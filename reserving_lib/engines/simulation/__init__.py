"""Simulation: the Monte Carlo engine, and lives that are stepped along paths of the rate.

For the paper, read `engine` and `rate_paths`. Lives are only stepped, by `stepping`, if they
depend on the rate or are to be drawn themselves.
"""
