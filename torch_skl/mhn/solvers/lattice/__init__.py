"""Substitution on lattices, compiled for the CPU.

A lattice is the set of all subsets of k events. q(x) depends only on the subsets of x, and I − Q
is triangular, so one pass over a lattice gives q on all of it and another gives the adjoint.
"""
