"""Yield panels, their readers and data sets. Nothing here knows of models."""
