"""Courses over time that are stiff where they can be and quick where they must: the `smoother`, and their `agility`."""
