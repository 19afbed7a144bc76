"""Fourier tools that know nothing of cells: windows, skirts, lines and sums of tones."""
