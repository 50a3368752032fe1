"""Future yields: their paths, their tails, and their responses to shocks."""
