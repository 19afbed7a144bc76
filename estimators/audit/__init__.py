"""The way out: every result is checked against the record that it came from."""
