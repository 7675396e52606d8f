"""Step 1: what a book is valued on.

`basis.Basis` holds a `Scenario` for the base case and one for each shock, and says how the policy
file is laid out. `file` reads one from TOML.
"""
