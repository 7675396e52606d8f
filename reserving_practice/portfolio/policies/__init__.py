"""Step 2: from a file or a frame to a checked `book.Book`, a chunk of rows at a time.

`sources` reads the rows, `parsing` turns their cells into numbers, and `checking` finds the
policies that cannot be valued. Every row ends as a policy, as a fault or as a skipped row that is
reported.
"""
