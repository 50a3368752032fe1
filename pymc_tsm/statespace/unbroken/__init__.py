"""A faster form of the score-driven likelihood, for noisy series without gaps."""
