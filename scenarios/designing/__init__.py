"""Designs an excitation, and predicts its errors."""
