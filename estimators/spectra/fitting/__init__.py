"""Circuit fits: the search, the error bars, derived values and the choice of a circuit.

`fit.py` takes the options as `settings.py`, and `fitter.py` leads one circuit through these steps:

1. `data.py` gives the points and their weights, and `second_outliers.py` screens those of Z_22.
2. `unknowns.py` and `constraints.py` say what may move, and `problem.py` what that costs.
3. `search.py` finds the minimum by the `descent.py` from many starts, unless `warm_start.py` knows a good one.
4. `ordering.py` puts alike branches in order.
5. `uncertainty.py` and `residual_noise.py` give the standard errors, `derived.py` further values, and `doubts.py` the
   warnings of the `result.py`.

`comparison.py` fits several circuits for `ranking.py`, and `proposals.py` picks some from the `structures.py`.
"""
