"""Four ways to solve a `problem.Problem`. `engine.Engine` says what each must do.

`explicit` is the paper's finite-difference scheme, and `formula` holds its closed forms. `pde`
solves the same equation as the first, to a tolerance. `simulation` is Monte Carlo.
"""
