"""Work on finished spectra: their files, the Kramers-Kronig test and circuit fits."""
