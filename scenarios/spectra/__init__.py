"""The work of `fit` and `drt` on many spectra: finding and reading them, examining them, and their files."""
