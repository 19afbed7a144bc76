"""Describing a cell: circuits, expressions and the equations that they become."""
