"""The exact responses of a cell, derived from its equations."""
