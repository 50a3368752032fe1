"""Files of settings: ``--settings`` reads one, and each run writes the one that repeats it."""
