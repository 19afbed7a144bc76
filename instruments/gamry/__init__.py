"""The driver for Gamry potentiostats, through GamryCOM. It has not run on hardware.

It is two processes. In the user's, `driver` sends requests down a `tether`, and `rescue` gets a lost unit back.
The other is the `guardian`, which owns the unit and outlives the first: it watches its `parent`, follows each step in
`acquisition`, and talks to the `unit` through `com`. `messages` is what passes between the two.
"""
