"""The driver for Gamry potentiostats, through GamryCOM. It has not run on hardware.

It is two processes. In the user's, `driver` sends requests down a `tether`, and `rescue` gets a lost unit back.
The other is the `guardian`, which owns the unit and outlives the first. It watches its `parent` and the system's
`notices`, follows each step in `acquisition` and the cell `between_steps`, and talks to the `unit` through `com`.
`messages` is what passes between the two.
"""
