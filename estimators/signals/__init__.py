"""From a record to what estimators work on: stretches, periods, lines and sines."""
