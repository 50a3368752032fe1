"""Tailored randomised-block Metropolis-Hastings (Chib and Ramamurthy, 2010)."""
