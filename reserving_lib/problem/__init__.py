"""The statement of a problem: what is to be valued, apart from any way of solving it.

`building` turns a contract, a life and a rate model into a `Problem`, whose `payments` are the
paper's f_i, g_i and h_ij. `expected_payments` gives the life's side of any solution: who is paid,
over a grid of times.
"""
