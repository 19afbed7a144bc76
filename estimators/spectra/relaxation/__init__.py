"""The distribution of relaxation times.

`distribution.py` screens the spectra, lowers the noise of a series by `pooling.py`, finds each distribution by
`inversion.py`, and lists its `peaks.py`.
"""
