"""Fitting, checking, saving and updating any block."""
