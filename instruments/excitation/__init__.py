"""Waveforms: which tones, with which amplitudes and phases."""
