"""Curves: yields and expected short rates as functions of the state."""
