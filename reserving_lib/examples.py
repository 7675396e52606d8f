"""Synthetic files and policies to try things on. `reserving_practice` makes them."""

from reserving_practice.examples import synthetic_book, synthetic_policies, write_files

__all__ = ["synthetic_book", "synthetic_policies", "write_files"]
