"""Figures and the report. Nothing here does numerics of its own."""
