"""Fit a quantum gate to noisy pairs of input and output states, whose phases are unknown."""

import numpy as np

import stiefeldl

rng = np.random.default_rng(0)
gates, states = stiefeldl.Stiefel(4, 4, dtype=complex), stiefeldl.Oblique(4, 100, dtype=complex)
gate, inputs = gates.random_point(rng), states.random_point(rng)
outputs = gate @ inputs * np.exp(2j * np.pi * rng.random(100)) + 0.05 * states.random_point(rng)


def infidelity(U):
    overlaps = np.sum(outputs.conj() * (U @ inputs), axis=0)
    return 1 - np.mean(abs(overlaps) ** 2), -2 * (outputs * overlaps) @ inputs.conj().T / 100


assert stiefeldl.check_gradient(infidelity, gates.random_point(rng)) < 1e-6
U = stiefeldl.minimize(infidelity, manifold=gates, n_starts=3, random_state=rng).x
print(f"Fidelity to the true gate: {abs(np.vdot(gate, U) / 4) ** 2:.5f}")
