"""Step 5: from values to tables of results and cash flows, warnings, and the record of a run."""
