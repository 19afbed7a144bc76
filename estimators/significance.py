"""What counts as found. Every test of a record against its noise uses these figures."""

FALSE_ALARMS = 1e-6
"""The chance that a test finds something in a record that holds only noise."""

NEGLIGIBLE = 1e-5
"""The share of a tone's response below which nothing counts, however clean the record is."""

METERS_OWN = 1e-4
"""The same where no idle lines show what the meters themselves add. Few are more linear or more steady than this."""
