"""The formula engine: closed-form prices of each payment, integrated over payment time.

Read `engine`, then `payment_time` for the integral, and `laws` for the prices under it.
"""
