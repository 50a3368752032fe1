"""Measurements: which series are observed, and with what errors."""
