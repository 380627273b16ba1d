"""Hamiltonian Monte Carlo under a prior ∝ exp(−n·λ·penalty)."""
