"""Step 2: read, parse and check the policies."""
