"""Optimisation over matrices with orthonormal columns."""
