"""The error of a staircase drive, and its correction."""
