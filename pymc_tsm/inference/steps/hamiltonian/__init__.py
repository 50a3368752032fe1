"""NUTS, and Hamiltonian Monte Carlo for posteriors that NUTS does not suit."""
