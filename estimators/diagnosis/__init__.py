"""Is the cell linear, and is it time-invariant?"""
