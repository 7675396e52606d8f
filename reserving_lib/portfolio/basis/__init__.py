"""Step 1: what a book is valued on."""
