"""A potentiostat simulated event by event."""
