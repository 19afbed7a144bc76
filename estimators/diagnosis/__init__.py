"""Is the cell linear, and is it time-invariant?

`verdict` is the answer, and `diagnosing` asks the tests that suit the excitation: `of_periods`, `of_sines`, or
`without_period`. Each looks for time variation with the audit's scan, as what the mean impedance leaves unexplained.
"""
