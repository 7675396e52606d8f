"""Value many policies of one product at once.

The product's function is called once, with `each.Each` for its numbers. `pieces` takes the contract
apart, and `valuer` integrates survival (`lives`) times prices (`kernels`) for all policies
together.
"""
