"""Step 4: from stacks of contracts to each policy's values, under every scenario.

`single` values one policy by `reserve`, and so defines what the values are. `batch` gives the same
for many policies at once: it integrates survival (`lives`), the share that has not lapsed
(`persistency`) and `prices` over each policy's own `intervals`. `valuing` chooses between the two.
"""
