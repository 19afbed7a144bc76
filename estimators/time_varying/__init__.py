"""The methods for a cell that changes."""
