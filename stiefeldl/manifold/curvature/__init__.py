"""Estimates of the inverse Hessian: supplied, learned from the steps, and the secants on top."""
