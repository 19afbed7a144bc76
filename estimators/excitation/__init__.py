"""The way in: from a record to a description of its excitation."""
