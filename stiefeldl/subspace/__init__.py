"""Robust subspace fitting: DPCP and its baselines."""
