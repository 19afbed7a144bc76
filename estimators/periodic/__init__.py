"""Whole periods of a periodic excitation, and what their spectrum shows: drift, noise and distortion."""
