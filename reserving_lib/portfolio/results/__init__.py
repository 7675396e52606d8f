"""Step 5: tables, warnings and the record of a run."""
