"""Operando EIS."""
