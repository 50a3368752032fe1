"""Scenario sets: many paths of yields, short rates and deflators, and the test of their prices."""
