"""The spectrum of whole periods, with its noise and its distortion.

`selection` cuts an excitation into `whole_periods`, and `steady` frees those of their `transient` and their `drift`.
`noise` and `rounding` give the variance of a line. `idle_lines` measures the harmonics that are not excited, from which
`nonlinearity` tells whether the cell distorts, and `distortion` how much that moves the impedance.
"""
