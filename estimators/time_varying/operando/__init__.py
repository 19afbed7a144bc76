"""Operando EIS.

`plain` is the paper's method, whole. `regularised` chooses its orders from the record, with the priors of `evidence`.
`operando` takes the options, and turns either's envelopes into a result.
"""
