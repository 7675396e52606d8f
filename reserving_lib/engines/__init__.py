"""Engines. `engine.Engine` says what one does, and `problem.Problem` what it is given."""
