"""Engines: each values the payments that fall strictly after the valuation time."""
