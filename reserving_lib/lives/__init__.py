"""Mortality and insured lives. `chain.Chain` says what an engine needs of a life."""
