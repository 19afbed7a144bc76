"""Spectra: their files, the tests of their `validity/`, circuit `fitting/` and `relaxation/` times.

`files.py` reads a table: `partners.py` pairs its columns, `values.py` checks them, `sweeps.py` parts its rows,
`labels.py` names the sweeps, and `mirrored.py` warns of a wrong sign. `own_tables.py` reads our own results back.
Every analysis starts from the `points.py` of a spectrum, and `smooth_errors.py` says how their errors hang together.
"""
