"""Where payments, intensities and coefficients jump or kink. All that is sought here.

A *break* is a jump or a kink, such as that of the paper's indicator 1{r >= K} at K. Engines put the
edges of their grids on breaks, since high order needs smooth pieces.

Start with `analysis`, which gathers all that is known of one payment's amount. It reads the breaks
of an expression off its tree, by `expressions`, and those of a plain function or a nested reserve
off its values, by `probing`. Both rest on the searches along one variable in `functions`. `spikes`
looks for what the PDE's mesh could miss.
"""
