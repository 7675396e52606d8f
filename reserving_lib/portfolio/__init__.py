"""Books of policies.

`sources` streams a file, `fields` turns its cells into a `book.Book`, and `pricing` values that on
a `basis.Basis`: in a `batch` where it can, and `alone` where it cannot. `run` is the way in.
"""
