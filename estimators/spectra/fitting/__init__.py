"""Circuit fits: the search, the error bars, derived values and the choice of a circuit."""
