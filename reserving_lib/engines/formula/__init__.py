"""The formula engine: probabilities times closed-form prices, summed over payment time.

`engine` holds that sum and `prices` the prices. `payment_time` takes the integral, `bonds` serves a
reserve that is paid out, and `cir_law` the prices under CIR.
"""
