"""Fourier tools that know nothing of cells: windows, skirts, lines, noise, baselines and sums of tones."""
