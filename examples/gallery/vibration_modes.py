"""A generalised eigenproblem: the lowest modes of a string with a heavy middle."""

import numpy as np
from matplotlib import pyplot as plt
from scipy import sparse

import stiefeldl

n, order = 200, np.array([4.0, 3, 2, 1])  # unequal weights keep the modes apart, and in order
x = np.linspace(0, 1, n + 2)[1:-1]
stiffness = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
mass = sparse.diags_array(1 + 9 * np.exp(-(((x - 0.5) / 0.1) ** 2)))


def energy(W):
    half = stiffness @ W * order
    return np.vdot(W, half), 2 * half


modes = stiefeldl.minimize(energy, manifold=stiefeldl.Stiefel(n, 4, B=mass), random_state=0).x
frequencies = np.sqrt(np.diag(modes.T @ stiffness @ modes))
print("Angular frequencies:", frequencies.round(3))
plt.figure(figsize=(6, 3), layout="constrained")
plt.plot(x, modes * np.sign(modes[0]), label=[f"ω = {value:.2f}" for value in frequencies])
plt.xlabel("position along the string")
plt.legend(loc="center left", bbox_to_anchor=(1, 0.5))
plt.savefig("vibration_modes.png")
