"""Forecasting from each past date in turn, and ranking models by the results."""
