"""What an actuary's files add to `reserving_lib`: readers, books of policies and sample inputs.

Its public names are reached through that package, as in `rl.read_mortality` and `rl.value_file`.
"""
