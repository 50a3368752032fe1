"""Yield panels, bonds, surveys and their readers. Nothing here depends on a model."""
