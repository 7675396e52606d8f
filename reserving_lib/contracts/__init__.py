"""Amounts, the payments made of them, and the contracts that payments add up to."""
