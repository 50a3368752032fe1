"""State spaces with a non-linear measurement, and the central-difference Kalman filter."""
