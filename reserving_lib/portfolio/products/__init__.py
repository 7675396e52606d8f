"""Step 3: the contract of each policy."""
