"""Books of policies, in five steps: basis, policies, products, valuing and results.

Each step is a package. It hands the next one a value, and changes none of its arguments. `steps`
takes one chunk of policies through them, `workers` shares the chunks out, and `run` is the way in.
"""
