"""Models of the short rate."""
