"""Simulating a cell: generated code inside one stiff collocation kernel."""
