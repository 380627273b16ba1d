"""Solvers for q_θ = (I − Q)⁻¹e₀ behind one interface, `base.Solver`."""
