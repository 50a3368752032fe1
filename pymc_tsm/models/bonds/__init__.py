"""Blocks that fit a curve to one day's bond prices."""
