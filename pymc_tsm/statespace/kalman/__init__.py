"""The Kalman filter, its extended and time-varying form, and their gradients."""
