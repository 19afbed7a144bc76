"""The methods for a cell that does not change."""
