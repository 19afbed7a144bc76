"""The driver for Gamry potentiostats, through GamryCOM. It has not run on hardware."""
