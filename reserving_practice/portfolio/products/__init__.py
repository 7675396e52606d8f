"""Step 3: from a book of policies to their contracts, in stacks of one shape.

A `product.Product` is a function and what it requires. `building` calls it with a `policy.Policy`:
once for each policy with plain values, or once for many with arrays if it is `vectorized`. `shapes`
then parts each contract into its shape and its numbers.
"""
