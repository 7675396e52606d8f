"""Simulation: the Monte Carlo engine, and the stepping of lives along paths of the rate."""
