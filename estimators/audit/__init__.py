"""The way out: every result is held against the record that it came from.

`auditing` predicts the response from the result (`prediction`), cuts what is left into `tiles`, and tests them against
the noise (`scan`). It also compares each tone with its `neighbours`. The other modules each look for one mishap of the
instrument or the wiring, which leaves no residual.
"""
