"""Whether a spectrum is that of a linear, steady cell: the Kramers-Kronig test and Z-HIT."""
