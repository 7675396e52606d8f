"""Mortality, and the Markov chain of an insured life."""
