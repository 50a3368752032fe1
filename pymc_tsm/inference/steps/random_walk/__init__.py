"""Random-walk Metropolis: by blocks, and with delayed rejection and adaptation."""
