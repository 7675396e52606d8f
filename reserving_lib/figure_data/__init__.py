"""The numbers and words behind a figure: read off it, stored as CSV, and compared."""
