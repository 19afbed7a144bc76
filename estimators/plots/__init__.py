"""The charts of each kind of result. `functions.py` has the public functions that draw them."""
