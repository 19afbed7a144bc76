"""Makes what the manual shows of the product. `make pictures` runs it all."""
