"""Yield panels, bonds, surveys and their readers. They know nothing of models."""
