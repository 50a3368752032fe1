"""Scoring blocks out of sample."""
