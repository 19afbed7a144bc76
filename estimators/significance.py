"""What counts as found. Every test of a record against its noise uses these two figures."""

FALSE_ALARMS = 1e-6
"""The chance that a test finds something in a record that holds only noise."""

NEGLIGIBLE = 1e-5
"""The share of a tone's response below which nothing counts, however clean the record is."""
